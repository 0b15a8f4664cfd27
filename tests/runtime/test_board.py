import pytest

from onboard.runtime.board import Board, Health

MODEL = "sys/firmware/devicetree/base/model"
THERMAL = "sys/class/thermal"
ZONE = f"{THERMAL}/thermal_zone0"
FLAGS = "sys/devices/platform/soc/soc:firmware/get_throttled"
SURGES = "sys/class/hwmon/hwmon2/oc3_event_cnt"

PI = {
    MODEL: "Raspberry Pi 4 Model B Rev 1.4\0",
    f"{ZONE}/temp": 61300,
    f"{ZONE}/trip_point_0_type": "critical",
    f"{ZONE}/trip_point_0_temp": 110000,
    "sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq": 1500000,
    "sys/class/hwmon/hwmon1/name": "rpi_volt",
    "sys/class/hwmon/hwmon1/in0_lcrit_alarm": 0,
    FLAGS: 0,
}
JETSON = {
    MODEL: "NVIDIA Jetson Orin Nano Developer Kit\0",
    f"{ZONE}/temp": 72000,
    f"{ZONE}/trip_point_0_type": "active",
    f"{ZONE}/trip_point_0_temp": 35000,
    f"{ZONE}/trip_point_1_type": "passive",
    f"{ZONE}/trip_point_1_temp": 70000,
    f"{ZONE}/cdev0/type": "hot-surface-alert",
    f"{ZONE}/cdev0_trip_point": 1,
    f"{ZONE}/trip_point_2_type": "passive",
    f"{ZONE}/trip_point_2_temp": 99000,
    f"{THERMAL}/thermal_zone1/temp": -256000,
    f"{THERMAL}/thermal_zone2/temp/unreadable": "",
    f"{THERMAL}/thermal_zone3/type": "PMIC-Die",
    f"{THERMAL}/thermal_zone3/temp": 100000,
    f"{THERMAL}/cooling_device0/type": "cpufreq-cpu0",
    f"{THERMAL}/cooling_device0/cur_state": 0,
    f"{THERMAL}/cooling_device1/type": "pwm-fan",
    f"{THERMAL}/cooling_device1/cur_state": 2,
    "sys/class/hwmon/hwmon2/name": "soctherm_oc",
    SURGES: 7,
}


def write(root, files):
    for name, value in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{value}\n")
    return root


def test_a_machine_that_reports_nothing(tmp_path):
    board = Board(write(tmp_path, {"proc/cpuinfo": "processor\t: 0\nmodel name\t: A Chip"}))
    assert board.name == "A Chip"
    assert board.health() == Health()
    assert board.health().near_trip is None


def test_a_pi_nears_the_trip_point_of_its_firmware(tmp_path):
    board = Board(write(tmp_path, PI))
    assert board.name == "Raspberry Pi 4 Model B Rev 1.4"
    cool = board.health()
    assert cool == Health(temperature_c=61.3, headroom_c=18.7, clock_mhz=1500, throttling=False)
    assert cool.near_trip is False
    write(tmp_path, {f"{ZONE}/temp": 76000})
    assert board.health().near_trip


@pytest.mark.parametrize(
    ("change", "causes"),
    [
        ({FLAGS: "f0000"}, ()),
        ({FLAGS: "50005"}, ("firmware throttling", "low voltage")),
        ({FLAGS: "a"}, ("clock capped", "soft temperature limit")),
        ({FLAGS: "?", "sys/class/hwmon/hwmon1/in0_lcrit_alarm": 1}, ("low voltage",)),
    ],
)
def test_a_pi_throttles_only_by_what_holds_now(tmp_path, change, causes):
    health = Board(write(tmp_path, PI | change)).health()
    assert (health.throttling, health.causes) == (bool(causes), causes)


def test_fans_a_warm_case_and_idle_sensors_are_no_trouble_to_a_jetson(tmp_path):
    health = Board(write(tmp_path, JETSON)).health()
    assert health == Health(temperature_c=72, headroom_c=27, throttling=False)


def test_a_jetson_throttles_by_heat_and_by_fresh_surges(tmp_path):
    board = Board(write(tmp_path, JETSON))
    write(tmp_path, {f"{THERMAL}/cooling_device0/cur_state": 3, SURGES: 8})
    assert board.health().causes == ("heat", "over-current")
    assert board.health().causes == ("heat",)
