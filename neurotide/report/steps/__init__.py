"""A module for each method, named after the step's `use`; in a package, it is `section.py`.

It has a `TITLE`, and `section(group)`, which yields blocks and is called only if there are rows,
or judgements. `NOTHING` is what the page says if there are none.
"""
