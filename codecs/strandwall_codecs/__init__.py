"""The shipped codecs. Private: they are reached by name, through the `strandwall.codecs` entry points."""
