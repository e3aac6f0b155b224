"""Which radio links are worth having in a platoon of ten vehicles?"""

import decfast

links = decfast.tradeoff(decfast.examples.platoon(10), by="link")
print(links)
links.plot().savefig("platoon.png", dpi=90)
