import json
from enum import auto

from constraints.str_enum import StrEnum


class Colour(StrEnum):
    DARK_RED = auto()


def test_a_member_is_written_and_read_as_its_name_in_lower_case():
    assert (f"{Colour.DARK_RED}", json.dumps(Colour.DARK_RED)) == ("dark_red", '"dark_red"')
    assert Colour("dark_red") is Colour.DARK_RED
