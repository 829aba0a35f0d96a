"""Plain NumPy versions of the methods, written from the equations in docs/methods.md."""
