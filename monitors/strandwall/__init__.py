"""Stop known attacks on deployed authentication protocols.

The public modules are `strandwall.api`, `strandwall.codec` and `strandwall.conformance`. Every other
module is private and may change in any release.
"""
