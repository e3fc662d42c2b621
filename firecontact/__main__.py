"""`python -m firecontact` is the same as `firecontact`."""

import sys

from firecontact._cli import main

sys.exit(main())
