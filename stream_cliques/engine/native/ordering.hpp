// Results in their public order: the twin of ../ordering.py.
#pragma once

#include <algorithm>

#include "contract.hpp"

namespace cliques {

// Sorts each clique's members, and the cliques that share an end by start and then by members.
// `check` is called now and then, and may throw. `lasts` may be null.
template <class Check>
void put_in_order(Time* starts, const Time* ends, std::uint32_t* sizes, NodeId* members, Time* lasts, std::size_t rows,
                  Check check) {
    std::uint16_t steps = 0;
    struct Row {
        Time start;
        const NodeId *first, *last;
        Time last_contact;
    };
    std::vector<Row> ties;
    std::vector<NodeId> copy;
    for (std::size_t row = 0, stop = 0; row < rows;) {
        std::size_t total = 0;
        for (; stop < rows && ends[stop] == ends[row]; ++stop) total += sizes[stop];
        copy.assign(members, members + total);
        ties.clear();
        for (NodeId* first = copy.data(); row + ties.size() < stop;) {
            const std::size_t tie = row + ties.size();
            std::sort(first, first + sizes[tie]);
            ties.push_back({starts[tie], first, first + sizes[tie], lasts != nullptr ? lasts[tie] : 0});
            first += sizes[tie];
            if (++steps == 0) check();
        }
        std::sort(ties.begin(), ties.end(), [&](const Row& a, const Row& b) {
            if (++steps == 0) check();
            if (a.start != b.start) return a.start < b.start;
            return std::lexicographical_compare(a.first, a.last, b.first, b.last);
        });
        for (const Row& tie : ties) {
            starts[row] = tie.start;
            if (lasts != nullptr) lasts[row] = tie.last_contact;
            sizes[row++] = static_cast<std::uint32_t>(tie.last - tie.first);
            members = std::copy(tie.first, tie.last, members);
        }
    }
}

}  // namespace cliques
