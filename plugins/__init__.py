"""The built-in discretizations. They use the public names of firecontact alone."""
