"""Campaigns in which a rule stands in for the flights, and one that reads every kind of file."""

import json
import shutil
from dataclasses import replace

import trimesh

from offboard.log.summary import Summary, read_summary
from sitl.campaign import runner
from sitl.campaign.settings import load_campaign
from sitl.campaign.workers import Audited
from tests.support.paths import RELEASE_0_1, ROOT

BLIND = 'sensor = { source = "none" }\nmap = { unseen = "free" }\n'
HOP = f'world = "open"\ngoal = [3, 0, 1]\n{BLIND}'
_ARRIVAL = replace(
    read_summary(RELEASE_0_1 / "flight/summary.json"),
    outcome="arrived",
    reached_goal=True,
    collided=False,
    envelope_held=True,
    uncertified_steps=0,
    min_clearance_m=0.5,
)
_SOLID = "<link name='l'><collision name='c'><geometry>{}</geometry></collision></link>"


def arrival(**changes):
    return replace(_ARRIVAL, **changes)


def collision(**changes):
    return arrival(
        outcome="collided", collided=True, contact="post at 1.00 s", min_clearance_m=0.0, **changes
    )


def by_gust(name, scenario):
    """It collides over 7 m/s²."""
    size = sum(gust.size(scenario.vehicle.mass_kg) for gust in scenario.gust)
    return collision(largest_gust=size, uncertified_steps=9) if size > 7 else arrival(largest_gust=size)


class MadeUpWorkers:
    """`answer` gives a summary, an `Audited` or an error, and `flown` lists the last campaign's flights."""

    def __init__(self, monkeypatch):
        self.answer, self.flown = by_gust, []
        monkeypatch.setattr(runner, "LocalWorkers", lambda _: self)
        monkeypatch.setattr(runner, "warm_up", lambda _: None)

    def stress(self, path, out, **changes):
        self.flown = []
        return runner.run_campaign(load_campaign(path, **changes), out)

    def fly(self, orders):
        for name, order in orders:
            self.flown.append(name)
            answer = self.answer(name, order.scenario)
            yield name, Audited(answer) if isinstance(answer, Summary) else answer

    def close(self):
        pass


def as_an_earlier_release_stored_it(folder):
    journal = folder / "flights.jsonl"
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    for line in lines:
        del line["identity"], line["drawn"], line["flown_by"]
        line.update(gust_size=None, repeat=None)
    journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
    shutil.rmtree(folder / "repeat")


def write_project(folder):
    """Returns the campaign's file. The matrix names a second vehicle and a second wind."""
    (folder / "models/post").mkdir(parents=True)
    box = trimesh.creation.box((0.3, 0.3, 2))
    box.export(folder / "models/post/post.stl")
    for name, content in box.scene().export(file_type="gltf", merge_buffers=True).items():
        (folder / name).write_bytes(content)
    for name in ("wind.csv", "other-wind.csv"):
        shutil.copy(ROOT / "worlds/campaigns/made-up-wind.csv", folder / name)
    for name in ("vehicle.toml", "other-vehicle.toml"):
        (folder / name).write_text("mass_kg = 2.06\n")
    ground = _SOLID.format("<plane><size>50 50</size></plane>")
    post = _SOLID.format("<mesh><uri>model://post/post.stl</uri></mesh>")
    crate = _SOLID.format("<mesh><uri>model.gltf</uri></mesh>")
    rows = "".join(f"{row / 100},0.1,0,0,0,0,0\n" for row in range(50))
    texts = {
        "campaign.toml": """scenario = "scenario.toml"
            [[matrix.case]]
            name = "first"
            [[matrix.case]]
            name = "second"
            vehicle = "other-vehicle.toml"
            gust = [{ kind = "series", file = "other-wind.csv", acceleration = [1, 0, 0] }]""",
        "scenario.toml": """world = "world.sdf"
            plan = "mission.waypoints"
            vehicle = "vehicle.toml"
            map = { prior = "prior.pcd" }
            simulation = { vibration = "vibration.csv", sensor_pixels = [48, 36] }
            gust = [{ kind = "series", file = "wind.csv", acceleration = [2, 0, 0] }]""",
        "world.sdf": f"""<sdf><world name="w"><model name="ground">{ground}</model>
            <model name="crate"><pose>0 -6 1 0 0 0</pose>{crate}</model>
            <include><uri>model://post</uri><pose>0 6 1 0 0 0</pose></include></world></sdf>""",
        "models/post/model.config": "<model><sdf version='1.9'>post.sdf</sdf></model>",
        "models/post/post.sdf": f"<sdf><model name='post'>{post}</model></sdf>",
        "prior.pcd": "FIELDS x y z\nPOINTS 1\nDATA ascii\n0 6 1\n",
        "vibration.csv": f"t,ax,ay,az,gx,gy,gz\n{rows}",
        "mission.waypoints": "QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47\t8\t400\t1\n"
        "1\t0\t3\t22\t0\t0\t0\t0\t47\t8\t2\t1\n2\t0\t3\t16\t0\t0\t0\t0\t47\t8.00005\t2\t1\n"
        "3\t0\t3\t21\t0\t0\t0\t0\t47\t8.00005\t0\t1\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder / "campaign.toml"


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content, content[:200]
    path.write_bytes(content.replace(old, new, 1))
