"""Navigation: where the antenna was at each pulse.

Data flows one way, through four roles:

    file or autopilot -> NavFeed -> TrackBuilder -> LegCutter -> Placer -> ingest
                  RawFixes      Fixes           Track       Stretches   Places

1. A `NavFeed` is where fixes come from (feeds.py). It reads `RawFixes` from a live autopilot
   (mavlink/) or a file (readers.py): a CSV (table.py), a receiver's track (tracks/) or a flight
   log (logs/). It puts them on the pulses' clock and on the run's axes (axes.py), whose ground it
   may have to find (ground.py).
2. A `TrackBuilder` makes the antenna's `Track` (track.py). It rejects or bridges faulty fixes
   (screening.py), takes out their noise and adds the lever arm (smoothing.py).
3. A `LegCutter` cuts the track into straight legs and shares the pulses among them
   (leg_cutter.py), by the geometry in legs.py.
4. A `Placer` gives each pulse its place, and is all that ingest sees (placing.py). placers.py has
   the three kinds. `LegPlacer` places pulses on legs. `PosePlacer` reads poses off the track, and
   needs no legs. `StoredPlacer` replays the legs that a flight stored (stored_legs.py).

A fix is one measured position, with its time and attitude. Times are on the pulses' clock, whose
zero is pulse 0, unless a name says otherwise. A `Timing` gives each pulse its time on that clock
(config/timing.py and pulse_times.py), and uneven pulses get weights (pulse_weights.py).
"""
