"""Find the hot paths of a list of paths in one call."""

import hushpath

paths = (
    [["Home", "Station", "Office"]] * 40
    + [["Home", "Park", "School"]] * 25
    + [["Harbour", "Station", "Market"]] * 15
    + [["Harbour", "Park", "Office"]] * 2
)

result = hushpath.find_hot_paths(paths, top=3, method="full", noise_epsilon=4)

for hot in result.paths:
    print(f"{' > '.join(hot.path)}: about {hot.count:.0f} ({hot.low:.0f} to {hot.high:.0f})")
print(*result.privacy.protected, sep="\n")
