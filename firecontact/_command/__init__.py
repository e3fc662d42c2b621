"""The `firecontact` command, and how it ends under MPI."""
