"""Who was Amara with for longest?"""

from pathlib import Path

from stream_cliques import maximal_cliques

log = Path(__file__).with_name("office-day.csv")
for clique in maximal_cliques(log, delta="5m", gamma=3, member="Amara", top=2, rank="duration"):
    print(f"{clique.start:%H:%M} to {clique.end:%H:%M}: {', '.join(clique.members)}")
