"""The four statistics, each in the form that the engine takes."""
