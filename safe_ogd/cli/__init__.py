"""The `safe-ogd` command."""

from safe_ogd.name_clashes import PACKAGES, claim


def main() -> None:
    claim(*PACKAGES)
    from safe_ogd.cli.commands import run

    run()
