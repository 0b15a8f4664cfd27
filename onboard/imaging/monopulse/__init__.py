"""Internal. Points ahead of the aircraft, from range, Doppler and the phase between receivers."""
