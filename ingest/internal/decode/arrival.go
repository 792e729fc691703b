package decode

import "swapd/internal/ident"

// Arrival says when a record reached swapd.
type Arrival struct {
	// Received is the latest moment at which the attach can have happened.
	Received ident.Millis
	// Fallback replaces a time that is missing or cannot be right. If it is zero, such a record is rejected.
	Fallback ident.Millis
	// Published is the best estimate of when a live feed sent the record. It is zero for a file.
	Published ident.Millis
}

// ArrivalAt returns the arrival of a record that was posted at now.
func ArrivalAt(now ident.Millis) Arrival {
	return Arrival{Received: now, Fallback: now, Published: now}
}

// FetchWindow is what is known of when the records of a Kafka fetch were published, without their timestamps.
type FetchWindow struct {
	// Now is the time of the fetch, and Watermark a moment at which the partition did not hold them yet, or zero.
	Watermark, Now ident.Millis
	// Oldest is the earliest timestamp from a producer that is believed.
	Oldest ident.Millis
}

// Arrival returns the arrival of a Kafka record.
//
// The record's timestamp is a better fallback than the time of the fetch, because it is the same on every node and
// in every replay. It limits the attach's time only if the broker set it: a producer's clock may be as wrong as the
// probe's.
func (w *FetchWindow) Arrival(timestamp ident.Millis, setByBroker bool) Arrival {
	if timestamp < earliest || timestamp > w.Now.Add(maxAhead) {
		return ArrivalAt(w.Now)
	}
	arrival := Arrival{Received: w.Now, Fallback: timestamp, Published: min(max(timestamp, w.Watermark), w.Now)}
	if setByBroker {
		arrival.Received = timestamp
	} else if timestamp < w.Oldest {
		arrival.Published = w.Now
	}
	return arrival
}

// isPlausible reports whether an attach can have happened at a time.
func (a *Arrival) isPlausible(at ident.Millis) bool {
	return at >= earliest && at <= a.Received.Add(maxAhead)
}
