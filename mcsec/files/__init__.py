"""Reading a user's file as an array. Nothing here knows of draws or eavesdroppers.

`opening.open_address` is the way in, and takes these steps:

1. `address` parses `FILE:VARIABLE[INDEX]`, and finds the files that a `*` matches.
2. `formats.detection` picks a reader by the file's content.
3. The reader lists the file's variables, each as an `array.LazyArray`. `nested` flattens cell
   arrays and structs. CSV, Excel and Parquet go through `text` and `tables`.
4. `opening` picks the variable and applies the index, which gives an `array.Selection`.

A reader never assumes in silence. What it had to assume is a *guess*, and becomes a warning. What
it left out because the file said so is a *note*. What could be read two ways is an `InputError`.
"""
