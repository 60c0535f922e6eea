"""The modelling layer: models, what their functions see, laws, serial intervals and delays.

Paper 1 is Alvarez, Colom, Morel and Morel, PNAS, 2021, doi:10.1073/pnas.2105112118. Its equations
are cited in square brackets. Paper 2 is Alvarez, Morel and Morel, Biology 11(4):540, 2022, and its
equations are cited in round ones.
"""
