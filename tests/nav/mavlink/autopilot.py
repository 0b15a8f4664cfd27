"""An autopilot in steady flight, which speaks MAVLink through pymavlink."""

import math
import os
import select
import threading
import time

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

HOME = (-35.36, 149.16, 584.0)
UTC_S = 1.9e9  # when the flight began
DEGREE_M = 111_318.845  # on ArduPilot's sphere


def ned_m(flown_s):
    return 200 + 20 * flown_s, 0.0, -100.0


def messages(flown_s, boot_s):
    """By number. The flight is due north, with the nose 0.1 rad to the right."""
    ms, (north_m, _, down_m) = round(boot_s * 1e3), ned_m(flown_s)
    lat, lon = round((HOME[0] + north_m / DEGREE_M) * 1e7), round(HOME[1] * 1e7)
    alt_mm, above_mm = round((HOME[2] - down_m) * 1e3), round(-down_m * 1e3)
    return {
        0: mavlink.MAVLink_heartbeat_message(2, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 4, 3),
        2: mavlink.MAVLink_system_time_message(round((UTC_S + flown_s) * 1e6), ms),
        32: mavlink.MAVLink_local_position_ned_message(ms, *ned_m(flown_s), 20, 0, 0),
        33: mavlink.MAVLink_global_position_int_message(ms, lat, lon, alt_mm, above_mm, 0, 0, 0, 0),
        30: mavlink.MAVLink_attitude_message(ms, 0.02, -0.05, 0.1, 0, 0, 0),
    }


def north_m(flown_s):
    """True metres, where the meridian's degree is shorter than the sphere's."""
    return 20 * np.asarray(flown_s) * 110_947.3 / DEGREE_M


class Autopilot:
    """Sends only what it is asked for, on a connected socket's or a terminal's descriptor."""

    def __init__(self, descriptor, began_s):
        self._descriptor, self._began_s = descriptor, began_s
        self._codec = mavlink.MAVLink(self, 7, 1)
        self._codec.robust_parsing = True
        self.requested = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def write(self, data):
        os.write(self._descriptor, data)

    def _run(self):
        sent_s = -math.inf
        while not self._stopping.is_set():
            try:
                if select.select([self._descriptor], [], [], 0.005)[0]:
                    for message in self._codec.parse_buffer(os.read(self._descriptor, 4096)) or []:
                        self._answer(message)
                flown_s = round(time.monotonic() - self._began_s, 3)
                if flown_s > sent_s + 0.02:
                    sent_s = flown_s
                    self.write(b"line noise\xfe\x01 and more")
                    for number, message in messages(flown_s, 100 + flown_s).items():
                        if number in {0, *self.requested}:
                            self._codec.send(message)
            except OSError:  # nobody listens yet
                time.sleep(0.01)

    def _answer(self, message):
        if message.get_type() == "TIMESYNC":
            boot_s = 100 + time.monotonic() - self._began_s
            self._codec.timesync_send(round(boot_s * 1e9), message.ts1)
        elif message.get_type() == "COMMAND_LONG" and message.target_system == 7:
            assert message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
            self.requested.add(int(message.param1))
