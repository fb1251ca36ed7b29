"""The installed twin of the `addon` file: `mitmdump -s "$(strandwall addon)"`."""

from strandwall.proxy.addon import Strandwall

addons = [Strandwall()]
