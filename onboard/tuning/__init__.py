"""Internal. `onboard tune`: finds from the echoes the figures that a config has wrong.

excerpt.py   reads a few thousand pulses, and compresses them as any trial config would
flight.py    says where a trial config puts the antenna and its beam at each of them
sharpness.py backprojects parts of them, and measures how sharp the result is
search.py    finds the sharpest value of one figure, from short apertures to long ones
doppler.py, motion.py, ranging.py   find the signs and squint, the motion, and the range figures
calibration.py   measures a reflector's energy, for the constant of sigma-nought
tuner.py     takes these in order, and keeps only the changes that the evidence supports
pictures.py, plots.py, report.py    make the page
"""
