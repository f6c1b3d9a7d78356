// How far some nodes go towards meeting a rule: the twin of ../headcount.py.
#pragma once

#include <algorithm>
#include <unordered_map>

#include "contract.hpp"

namespace cliques {

// What a rule says of a node: a bit for each need that it meets, and these two.
using Mark = std::uint64_t;
constexpr Mark EXCLUDED = Mark{1} << 63, CENTRE = Mark{1} << 62;

class Marks {
public:
    const std::size_t needs;

    explicit Marks(const RuleParameters& rule) : needs(rule.needs.size()) {
        for (std::size_t need = 0; need < needs; ++need) add(rule.needs[need], Mark{1} << need);
        add(rule.excluded, EXCLUDED);
        add(rule.centres, CENTRE);
    }

    Mark operator[](NodeId node) const {
        if (marks_.empty()) return 0;
        const auto found = marks_.find(node);
        return found == marks_.end() ? 0 : found->second;
    }

private:
    void add(const std::vector<NodeId>& nodes, Mark mark) {
        for (const NodeId node : nodes) marks_[node] |= mark;
    }

    std::unordered_map<NodeId, Mark> marks_;
};

class Headcount {
public:
    void add(const Marks& marks, NodeId node, int sign, bool may_count = true) {
        const Mark mark = marks[node];
        if (may_count && !(mark & EXCLUDED)) counted_ += sign;
        if ((mark & ~(EXCLUDED | CENTRE)) == 0) return;
        meeting_.resize(marks.needs);
        for (std::size_t need = 0; need < marks.needs; ++need) meeting_[need] += (mark >> need & 1) ? sign : 0;
    }

    bool reaches(const Marks& marks, std::size_t size) const {
        return counted_ >= static_cast<std::int64_t>(size) && meeting_.size() == marks.needs &&
               std::find(meeting_.begin(), meeting_.end(), 0) == meeting_.end();
    }

private:
    std::int64_t counted_ = 0;
    std::vector<std::int32_t> meeting_;  // by need
};

}  // namespace cliques
