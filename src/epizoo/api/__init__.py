"""What Python users hold: a model, and one class of result for each kind of question.

JAX, pandas, xarray and Matplotlib each take a large part of a second to import, so these modules import
them, and the layers that need them, only inside the functions that use them.
"""
