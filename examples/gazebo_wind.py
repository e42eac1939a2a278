"""Writes the yard's gusts for the wind plugin, to blow in a Gazebo that you start yourself."""

from pathlib import Path

import safe_ogd

gusts = Path("yard-gusts.json").resolve()
safe_ogd.write_gusts(gusts, Path(__file__).with_name("yard.toml"))
print(f"In the plugin:    <gusts_file>{gusts}</gusts_file>")
print(f"Before it starts: export GZ_SIM_SYSTEM_PLUGIN_PATH={safe_ogd.gz_python()}")
