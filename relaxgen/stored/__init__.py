"""What is kept in HDF5 and map files, as named arrays. docs/hdf5.md gives the layout."""
