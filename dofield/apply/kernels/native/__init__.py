"""The source of the machine code: routines that emit vector code, and drivers that call them."""
