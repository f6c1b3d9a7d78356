// What the engine offers to those who read its runs: the twin of ../consumer.py.
#pragma once

#include "windows.hpp"

namespace cliques {

// A run is known by the slot of its pair.
class Saveable {
public:
    virtual ~Saveable() = default;
    virtual std::vector<Table> state() = 0;
    virtual void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) = 0;
};

class RunConsumer : public Saveable {
public:
    virtual void opened(Slot run) = 0;
    virtual void closed(const std::vector<Slot>& runs, Time end) = 0;
    virtual Time due() const = 0;
    virtual void act(Time instant) = 0;
    virtual Time next_ripening() const { return NEVER; }
    virtual void add_nodes(std::vector<NodeId>&) const {}
};

// A run that waits until it is old enough.
struct Opening {
    Time since;
    Slot run;
};

}  // namespace cliques
