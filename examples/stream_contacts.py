"""Push contacts one at a time, and hear of each large group as it forms and when it is over."""

from pathlib import Path

from stream_cliques import CliqueStream, Group, read_contacts


def announce(group: Group) -> None:
    print(f"{group.formed:%H:%M:%S} formed: {', '.join(group.members)}")


stream = CliqueStream(delta="5m", gamma=3, min_size=6, on_formed=announce)
for u, v, t in read_contacts(Path(__file__).with_name("office-day.csv")):
    for clique in stream.push(u, v, t):
        print(f"{clique.end:%H:%M:%S} over after {clique.duration}: {', '.join(clique.members)}")
print(f"{len(stream.close())} more at the end of the log")
