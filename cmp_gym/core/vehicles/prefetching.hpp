// A large network does not fit into the processor's cache, and each vehicle of a list needs other parts of it. So the
// parts for the vehicles further down the list are asked for while the work on the present one goes on.
#pragma once

#include "support/cache.hpp"
#include "vehicles/traffic.hpp"

namespace cmp_gym {

template <class Visit>
void for_each_prefetched(Traffic& traffic, const SlotList& list, Visit visit) {
  constexpr std::size_t kLead = 3;  // vehicles from one stage to the next
  constexpr std::size_t kCachedLinks = 4000;
  const bool is_large = traffic.network().links.size() > kCachedLinks;
  for (std::size_t index = 0; index < list.size(); ++index) {
    if (is_large && index + 3 * kLead < list.size()) {
      const Vehicle far = traffic.vehicles[list[index + 3 * kLead]];
      prefetch(far.driver(), *far.record().operator->(), traffic.links[max(far.link(), 0)]);
      const Vehicle nearer = traffic.vehicles[list[index + 2 * kLead]];
      const Link& link = traffic.links[max(nearer.link(), 0)];
      prefetch(traffic.lane_of(nearer), traffic.on_lanes[nearer->lane], *nearer->beyond, traffic.links[link.next]);
      prefetch(traffic.lanes[link.to], traffic.on_lanes[link.to]);
      prefetch(traffic.lanes[link.target], traffic.on_lanes[link.target]);
      const Link& next = traffic.links[max(traffic.vehicles[list[index + kLead]].link(), 0)];
      const Vehicle last = traffic.last_on(next.target);
      prefetch(last.position(), last.length(), last.min_gap());
    }
    visit(traffic.vehicles[list[index]]);
  }
}

}  // namespace cmp_gym
