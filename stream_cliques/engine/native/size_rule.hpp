// Who is in a group of a rule's size that has held long enough: the twin of ../size_rule.py.
#pragma once

#include <map>
#include <memory>

#include "consumer.hpp"
#include "headcount.hpp"
#include "witnesses.hpp"

namespace cliques {

class SizeRule final : public RunConsumer {
public:
    SizeRule(const Parameters& parameters, const RuleParameters& rule, const Windows& windows, Table& changes)
        : parameters_(parameters), rule_(rule), marks_(rule), pairs_(windows.pairs), interrupts_(windows.interrupts), changes_(changes) {}

    void opened(Slot run) override { ageing_.push({std::max(pairs_[run].since, began_), run}); }

    Time due() const override { return ageing_.empty() ? NEVER : saturating_add(ageing_.front().since, rule_.delay); }

    void act(Time instant) override {
        const Time level = ageing_.front().since;
        edges_.clear(), aged_.clear();
        for (; !ageing_.empty() && ageing_.front().since == level; ageing_.pop()) {
            if (pairs_[ageing_.front().run].since <= level) aged_.push_back(ageing_.front().run);
        }
        graph_.each_fetched(aged_, pairs_, [&](Slot run) { edges_.push_back(link(run)); });
        refill(instant);
        const auto is_news = [&](const Ends& edge) { return ask(instant, [&] { return reaches_out(edge); }); };
        if (std::any_of(edges_.begin(), edges_.end(), is_news)) report_groups(level, instant);
    }

    void closed(const std::vector<Slot>& runs, Time end) override {
        edges_.clear();
        shaken_.clear();
        const auto shake = [&](Stay* stay) {
            if (!std::exchange(stay->is_shaken, true)) shaken_.push_back(stay);
        };
        for (const Slot run : runs) {
            if (run >= ends_.size() || ends_[run].u == NO_SLOT) continue;
            const auto [u, v] = edges_.emplace_back(std::exchange(ends_[run], Ends()));
            graph_.flip_edge(u, v);
            const bool from_u = people_[u].relying.size() <= people_[v].relying.size();
            for (Stay* stay : people_[from_u ? u : v].relying) {
                if (!stay->is_shaken && holds(stay->witness, from_u ? v : u)) shake(stay);
            }
            for (const Slot node : {u, v}) {
                for (const auto& stay : people_[node].stays) {
                    if (stay->witness.empty()) shake(stay.get());
                }
            }
        }
        refill(end);
        for (Stay* stay : shaken_) {
            stay->is_shaken = false;
            if (!ask(end, [&] { return !renew(*stay); })) continue;
            add_row(changes_, Change::leaves, end, stay->level, graph_.id(stay->node));
            people_[stay->node].stays.erase(place_of(*stay));
        }
        for (const auto [u, v] : edges_) graph_.forget_if_alone(u), graph_.forget_if_alone(v);
    }

    std::vector<Table> state() override {
        Table stays;
        std::map<const Circle*, std::size_t> numbers;
        for (const Person& person : people_) {
            for (const auto& stay : person.stays) {
                const std::size_t number = numbers.emplace(root(stay->circle).get(), numbers.size()).first->second;
                add_row(stays, graph_.id(stay->node), stay->level, number);
            }
        }
        return {{began_, ageing_.empty() ? NEVER : ageing_.front().since}, stays};
    }

    void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) override {
        began_ = state.at(0).at(0);
        for (const Slot run : runs) {
            std::max(pairs_[run].since, began_) < state[0].at(1) ? void(link(run)) : opened(run);
        }
        std::map<std::int64_t, CirclePointer> circles;
        const Table& stays = state.at(1);
        for (std::size_t row = 0; row + 2 < stays.size(); row += 3) {
            const auto& circle = circles.emplace(stays[row + 2], std::make_shared<Circle>()).first->second;
            add_stay(enter(static_cast<NodeId>(stays[row])), stays[row + 1], circle);
        }
        search_.reserve = rule_.most_work;
        has_warned_ = true;
        for (Person& person : people_) {
            std::sort(person.stays.begin(), person.stays.end(), [](auto& a, auto& b) { return a->level < b->level; });
            for (const auto& stay : person.stays) ask(0, [&] { return renew(*stay); });
        }
    }

private:
    struct Circle;
    using CirclePointer = std::shared_ptr<Circle>;
    struct Circle {
        CirclePointer merged_into;
        std::size_t shared = 0;  // with the group in hand
        Slot last_counted = NO_SLOT;
    };

    struct Stay {
        Slot node;
        Time level;
        CirclePointer circle;
        std::vector<Slot> witness;
        bool is_shaken;
    };

    struct Person {
        std::vector<std::unique_ptr<Stay>> stays;
        std::vector<Stay*> relying;  // the stays whose witness holds this node
        // While one instant's groups are found: a union-find forest, and the witness in `witnesses_`.
        Slot parent = NO_SLOT;
        std::uint32_t witness_from = 0, witness_to = 0;
        Mark mark = 0;
    };

    struct Ends {
        Slot u = NO_SLOT, v = NO_SLOT;
    };

    static bool holds(const std::vector<Slot>& nodes, Slot node) {
        return std::find(nodes.begin(), nodes.end(), node) != nodes.end();
    }

    static const CirclePointer& root(CirclePointer& circle) {
        while (circle->merged_into) circle = CirclePointer(circle->merged_into);
        return circle;
    }

    // The answer to a question, or false if it takes too much work.
    template <class Question>
    bool ask(Time instant, Question question) {
        interrupts_.spend(1000);
        search_.begin_question();
        try {
            return question();
        } catch (const OutOfWork&) {
            if (!std::exchange(has_warned_, true)) add_row(changes_, Change::undecided, instant, 0, 0);
            return false;
        }
    }

    void refill(Time instant) {
        if (refilled_ != -NEVER && instant <= saturating_add(refilled_, parameters_.delta)) return;
        refilled_ = instant;
        search_.reserve = rule_.most_work;
        has_warned_ = false;
    }

    Slot enter(NodeId id) {
        const Slot node = graph_.find_or_add(id);
        if (node >= people_.size()) people_.resize(graph_.slot_count());
        const Mark mark = marks_[id], changed = mark ^ std::exchange(people_[node].mark, mark);
        if (changed & EXCLUDED) excluded_.flip(node);
        for (std::size_t need = 0; changed != 0 && need < marks_.needs; ++need) {
            if (changed >> need & 1) meeting_[need].flip(node);
        }
        return node;
    }

    Ends link(Slot run) {
        const Ends edge{enter(pairs_[run].u()), enter(pairs_[run].v())};
        graph_.flip_edge(edge.u, edge.v);
        if (run >= ends_.size()) ends_.resize(pairs_.slot_count());
        return ends_[run] = edge;
    }

    const Circle* only_circle(Slot node) {
        const Circle* only = nullptr;
        for (const auto& stay : people_[node].stays) {
            const Circle* circle = root(stay->circle).get();
            if (only != nullptr && circle != only) return nullptr;
            only = circle;
        }
        return only;
    }

    // False if the edge's groups lie within one circle, as in a room whose people are all known.
    bool reaches_out(const Ends& edge) {
        const Circle* circle = only_circle(edge.u);
        if (circle == nullptr || only_circle(edge.v) != circle) return witness({edge.u, edge.v});
        common_.assign_shared(graph_.near(edge.u), graph_.near(edge.v));
        return common_.any_of([&](Slot w) { return only_circle(w) != circle && witness({edge.u, edge.v, w}); });
    }

    Slot group_of(Slot node) {
        if (people_[node].parent == NO_SLOT) return NO_SLOT;
        while (people_[node].parent != node) node = people_[node].parent = people_[people_[node].parent].parent;
        return node;
    }

    // Joins the groups of a witness that holds u, v and w, unless they are one group already.
    bool vouch(Slot u, Slot v, Slot w) {
        if (const Slot group = group_of(u); group != NO_SLOT && group == group_of(w)) return true;
        if (!(w == v ? witness({u, v}) : witness({u, v, w}))) return false;
        const auto from = static_cast<std::uint32_t>(witnesses_.size());
        witnesses_.insert(witnesses_.end(), clique_.begin(), clique_.end());
        for (const Slot node : clique_) {
            if (Person& person = people_[node]; person.parent == NO_SLOT) {
                person.parent = node;
                person.witness_from = from;
                person.witness_to = static_cast<std::uint32_t>(witnesses_.size());
                vouched_.emplace_back(node, node);
            }
            people_[group_of(node)].parent = group_of(u);
        }
        return true;
    }

    void report_groups(Time level, Time instant) {
        for (const Ends& edge : edges_) {
            ask(instant, [&] {
                if (!vouch(edge.u, edge.v, edge.v)) return false;
                common_.assign_shared(graph_.near(edge.u), graph_.near(edge.v));
                common_.each([&](Slot w) { vouch(edge.u, edge.v, w); });
                return true;
            });
        }
        for (auto& [group, node] : vouched_) group = group_of(node);
        std::sort(vouched_.begin(), vouched_.end());
        // Every group is compared with the circles as they were, before any of them merge.
        std::vector<std::vector<CirclePointer>> joined;
        each_group([&](auto first, auto last) { joined.push_back(circles_joined_by(first, last)); });
        std::size_t number = 0;
        each_group([&](auto first, auto last) {
            auto& circles = joined[number++];
            const CirclePointer circle = circles.empty() ? std::make_shared<Circle>() : root(circles[0]);
            for (CirclePointer& other : circles) {
                if (root(other) != circle) other->merged_into = circle;
            }
            add_row(changes_, Change::group, instant, level, 0);
            for (; first != last; ++first) {
                Person& person = people_[first->second];
                const bool is_new = person.stays.empty() || root(person.stays.back()->circle) != circle;
                if (is_new) {
                    clique_.assign(witnesses_.begin() + person.witness_from, witnesses_.begin() + person.witness_to);
                    rely(add_stay(first->second, level, circle), clique_);
                }
                add_row(changes_, is_new ? Change::joins : Change::remains, instant, level, graph_.id(first->second));
                person.parent = NO_SLOT;
            }
        });
        vouched_.clear();
        witnesses_.clear();
    }

    template <class Visit>
    void each_group(Visit visit) {
        for (auto first = vouched_.begin(), last = first; first != vouched_.end(); first = last) {
            while (last != vouched_.end() && last->first == first->first) ++last;
            visit(first, last);
        }
    }

    template <class Iterator>
    std::vector<CirclePointer> circles_joined_by(Iterator first, Iterator last) {
        std::vector<CirclePointer> joined;
        for (Iterator member = first; member != last; ++member) {
            for (const auto& stay : people_[member->second].stays) {
                const CirclePointer& circle = root(stay->circle);
                if (std::exchange(circle->last_counted, stay->node) == stay->node) continue;
                if (++circle->shared == 2) joined.push_back(circle);
            }
        }
        for (; first != last; ++first) {
            for (const auto& stay : people_[first->second].stays) *stay->circle = Circle();
        }
        return joined;
    }

    Stay& add_stay(Slot node, Time level, const CirclePointer& circle) {
        return *people_[node].stays.emplace_back(new Stay{node, level, circle, {}, false});
    }

    std::vector<std::unique_ptr<Stay>>::iterator place_of(const Stay& stay) {
        auto& stays = people_[stay.node].stays;
        return std::find_if(stays.begin(), stays.end(), [&](const auto& each) { return each.get() == &stay; });
    }

    void rely(Stay& stay, const std::vector<Slot>& clique) {
        for (const Slot node : stay.witness) {
            auto& relying = people_[node].relying;
            *std::find(relying.begin(), relying.end(), &stay) = relying.back();
            relying.pop_back();
        }
        stay.witness = clique;
        for (const Slot node : clique) people_[node].relying.push_back(&stay);
    }

    bool renew(Stay& stay) {
        rely(stay, {});
        const Slot node = stay.node;
        const auto place = place_of(stay);
        const Time before = place + 1 == people_[node].stays.end() ? NEVER : place[1]->level;
        const auto opened_since = [&](Slot a, Slot b) { return since(a, b) >= stay.level; };
        const auto with_an_edge_since_its_level = [&] {
            const BlockSet near = neighbours(node, before);
            return near.any_of([&](Slot a) { return opened_since(node, a) && witness({node, a}, before); }) ||
                   near.any_of([&](Slot a) {
                       common_.assign_shared(near, neighbours(a, before));
                       search_.spend(common_.count());
                       return common_.any_of(
                           [&](Slot b) { return a < b && opened_since(a, b) && witness({node, a, b}, before); });
                   });
        };
        const bool found = place == people_[node].stays.begin() ? witness({node}, before) : with_an_edge_since_its_level();
        if (found) rely(stay, clique_);
        return found;
    }

    // Leaves in `clique_` one that holds the seeds and meets the rule, of edges that opened before a time.
    bool witness(std::initializer_list<Slot> seeds, Time before = NEVER) {
        if (std::any_of(seeds.begin(), seeds.end(), [&](Slot seed) { return people_[seed].mark == EXCLUDED; })) return false;
        const auto fewer = [&](Slot a, Slot b) { return graph_.near(a).words() < graph_.near(b).words(); };
        const Slot smallest = *std::min_element(seeds.begin(), seeds.end(), fewer);
        BlockSet& candidates = candidates_[0] = neighbours(smallest, before);
        for (const Slot seed : seeds) {
            if (seed != smallest) candidates.keep(neighbours(seed, before));
        }
        clique_ = seeds;
        return complete(0, before);
    }

    // Adds to `clique_` a node for each need that it does not meet yet, and then enough who count.
    bool complete(std::size_t depth, Time before) {
        const auto near = [&](Slot node) -> const BlockSet& { return neighbours(node, before); };
        const std::size_t seeds = clique_.size();
        std::size_t size = rule_.size;
        Mark unmet = (Mark{1} << marks_.needs) - 1;
        for (const Slot node : clique_) unmet &= ~people_[node].mark, size += (people_[node].mark & EXCLUDED) != 0;
        BlockSet& candidates = candidates_[depth];
        if (unmet == 0) {
            if (!excluded_.empty()) candidates.drop(excluded_);
            return search_.find(near, candidates, size, clique_);
        }
        BlockSet &narrowed = candidates_[depth + 1] = candidates, &choices = choices_[depth];
        narrowed.drop(excluded_);
        if (seeds + narrowed.count() < size) return false;
        for (Mark rest = unmet; rest != 0; rest &= rest - 1) {
            choices.assign_shared(candidates, meeting_[static_cast<std::size_t>(lowest_bit(rest))]);
            if (choices.empty()) return false;
        }
        search_.spend(choices.count() * (static_cast<std::size_t>(count_bits(unmet)) - 1));
        return choices.any_of([&](Slot node) {
            clique_.resize(seeds);
            clique_.push_back(node);
            narrowed.assign_shared(candidates, near(node));
            return complete(depth + 1, before);
        });
    }

    // The result is valid until the next call.
    const BlockSet& neighbours(Slot node, Time before) {
        if (before == NEVER) return graph_.near(node);
        older_.clear();
        graph_.near(node).each([&](Slot other) {
            if (since(node, other) < before) older_.flip(other);
        });
        search_.spend(4 * graph_.near(node).count());
        return older_;
    }

    Time since(Slot a, Slot b) const {
        return std::max(pairs_[pairs_.find(Pair::key_of(graph_.id(a), graph_.id(b)))].since, began_);
    }

    const Parameters& parameters_;
    const RuleParameters& rule_;
    const Marks marks_;
    const SlotTable<Pair>& pairs_;
    Interrupts& interrupts_;
    Table& changes_;
    BlockGraph graph_;
    std::vector<Person> people_;  // by node
    std::vector<Ends> ends_;      // by run, for those in the graph
    BlockSet excluded_;
    std::vector<BlockSet> meeting_{marks_.needs};  // by need
    Queue<Opening> ageing_;
    WitnessSearch search_;
    Time began_ = -NEVER, refilled_ = -NEVER;
    bool has_warned_ = false;
    // Kept between calls only for their capacity.
    std::vector<Ends> edges_;
    std::vector<Stay*> shaken_;
    std::vector<std::pair<Slot, Slot>> vouched_;  // group and node
    std::vector<Slot> aged_, clique_, witnesses_;
    BlockSet common_, older_;
    std::vector<BlockSet> candidates_{marks_.needs + 1}, choices_{marks_.needs};  // by depth
};

}  // namespace cliques
