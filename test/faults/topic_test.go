//go:build linux

package faults

import (
	"fmt"

	"swapd/test/rig"
)

// checkTopic returns every way in which the events topic lacks a swap, or has one under two ids.
func (h *history) checkTopic(published []rig.JSON) (violations []string) {
	ids := map[string]string{}
	for _, e := range published {
		swap := e.Get("data.phoneNumber") + " " + e.Get("data.kind") + " " + e.Get("time")
		if id, seen := ids[swap]; seen && id != e.Get("id") {
			violations = append(violations, "two ids in the topic: "+swap)
		}
		ids[swap] = e.Get("id")
	}
	for _, l := range h.lines {
		for _, at := range l.swaps {
			if ids[l.number+" device "+rig.Stamp(at)] == "" {
				violations = append(violations, fmt.Sprintf("missing from the topic: %s at %s", l.number, rig.Stamp(at)))
			}
		}
	}
	return violations
}

// published returns the events in the topic.
func (r *run) published() (events []rig.JSON) {
	for _, record := range r.kafka.ReadAll(r.eventsTopic) {
		if string(record.Key[:3]) == "+44" { // The others are filler.
			events = append(events, rig.JSON(record.Value))
		}
	}
	return events
}
