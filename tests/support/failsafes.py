EVERY_FAILSAFE = {
    "NAV_DLL_ACT": 2,
    "BAT_CRIT_THR": 0.2,
    "BAT1_CAPACITY": 5000.0,
    "COM_FLTT_LOW_ACT": 3,
    "COM_FLT_TIME_MAX": 600,
    "GF_MAX_HOR_DIST": 10.0,
    "GF_MAX_VER_DIST": 3.0,
    "COM_WIND_MAX": 9.0,
    "COM_WIND_MAX_ACT": 5,
    "COM_POS_LOW_EPH": 5.0,
    "CBRK_FLIGHTTERM": 0,
    "FD_FAIL_R": 50,
    "COM_ACT_FAIL_ACT": 1,
    "COM_IMB_PROP_ACT": 1,
    "NAV_TRAFF_AVOID": 3,
}
"""With a radio, these make PX4 take the vehicle for each of the twelve reasons that the checks know."""
