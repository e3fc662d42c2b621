"""`python -m firecontact` is the same as `firecontact`."""

import sys

from firecontact._command.main import main

sys.exit(main())
