"""CEM-GMsFEM in the bulk, shared by the primal and the mixed form."""
