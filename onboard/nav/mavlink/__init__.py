"""Internal. Position, attitude and time from an autopilot's MAVLink messages."""
