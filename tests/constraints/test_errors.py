from constraints.errors import InputError


def test_a_caller_that_catches_value_errors_catches_bad_input():
    assert issubclass(InputError, ValueError)
