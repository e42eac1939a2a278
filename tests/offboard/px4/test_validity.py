import pytest

from offboard.px4.validity import Validity

SOUND, FAULT, NO_AIDING = 0x33F, 0x880, 0xA5


def valid_after(*reports, steady=False):
    validity = Validity()
    for report in reports:
        validity.receive(*report, steady)
    return not validity.missing


def test_a_fault_that_clears_every_flag_passes_while_the_accuracy_holds():
    assert valid_after((0, SOUND, 0.3), (1, FAULT, 0.3), (30, FAULT, 0.7))
    assert not valid_after((0, SOUND, 0.3), (1, FAULT, 0.3), (3, FAULT, 0.9))
    assert not valid_after((0, FAULT, 0.3))


def test_a_gap_in_the_aiding_passes_for_as_long_as_px4_reckons_by_itself():
    assert valid_after((0, SOUND, 0.05), (4.9, NO_AIDING, 0.3))
    assert not valid_after((0, SOUND, 0.05), (4.9, NO_AIDING, 0.3), (5.1, NO_AIDING, 0.3))
    assert not valid_after((0, SOUND, 0.05), (1, NO_AIDING, float("nan")))


def test_a_release_that_has_reckoned_already_is_believed_at_once():
    assert not valid_after((0, SOUND, 0.05), (0.1, NO_AIDING, 0.05), steady=True)


@pytest.mark.parametrize("flags", [SOUND, SOUND & ~1, SOUND & ~16])
def test_neither_a_true_heading_nor_a_global_position_is_needed(flags):
    assert valid_after((0, flags, 0.05))
