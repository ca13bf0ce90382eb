"""Bundled plants, written on the public interface of dr_opt alone.

Each plant is one module, `<name>.py`: `dr-opt examples NAME` copies it together
with its sample data, `<name>.csv`. There is no list to keep: every module here whose name does not
start with an underscore is a plant, and the first line of its docstring describes it. Published
studies of these plants live in `studies/`.

A model file, bundled or a user's own, defines the first of these, and may define the second:

- `plant()` returns the `dr.Plant`. It is called with no arguments.
- `simulated(seed)` returns the `dr.Simulation` from which the sample data was made, with seed 0.
  `dr-opt simulate` plays it when it is given no inputs, and other commands use it where they need
  the truth.

Sample data for one set of readings has the columns `tag` and `value`. A history has the time in its
first column, then a column for each tag and input.

Examples:
    >>> from dr_opt_models import cstr
    >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
    >>> dr.Recursive(plant).run(run.readings).values.shape
    (100, 4)
"""
