from offboard.mission.flight_box import flight_box
from offboard.settings import FlightSettings, Mission


def test_the_default_box_holds_the_fences_with_room_to_fly_round_them():
    fence, keep_out = ((-5, -5), (9, -5), (9, 80)), (((4, -60), (5, -60), (5, 0)),)
    mission = Mission(waypoints=((6, 0, 2),), fence=fence, keep_out=keep_out)
    low, high = flight_box(FlightSettings(mission=mission))
    assert (low.tolist(), high.tolist()) == ([-30, -85, 0.7], [34, 105, 5])
