"""Files on this machine, in any format of tables/formats/: one, a folder, a glob or a pipe."""
