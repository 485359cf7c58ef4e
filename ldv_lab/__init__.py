"""What goes beyond the paper: pooled fits, raw records, a lab's own files, and planning.

Users reach it through the public names of `ldv`, such as `ldv.analyze`. Data flows one way:
`readers` turn a file into samples, `doppler` turns a raw record into particle positions, `wave`
fits the wave to either, and `lab` joins these steps into a lab's tasks. `plots` and `commands`
show the results, and `studies` holds the experiments that test all of this.
"""
