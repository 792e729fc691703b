package sources

import (
	"cmp"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// minRejectRun is how many rejects in a row make a source faulty.
	minRejectRun = 20
	// minRun is the same for records that lack a trait. A source that has the trait only now and then needs a
	// longer run: runFactor times its average distance between two records that have it.
	minRun    = 200
	runFactor = 20
	// maxCurrentAge is how much older than its arrival a record may be and still count as current.
	maxCurrentAge = 10 * time.Minute

	// A limit on silence is learned from a source that has sent for learnAfter with no pause over maxSteadyPause.
	// It is silenceFactor times the longest pause, and minLearnedSilence at least.
	learnAfter        = 48 * time.Hour
	maxSteadyPause    = 15 * time.Minute
	silenceFactor     = 4
	minLearnedSilence = 10 * time.Minute
)

// run is some consecutive records that have the same fault.
type run struct {
	Length int64
	// Since is when the first arrived. From and To span the times in them.
	Since, From, To ident.Millis
}

func (r *run) extend(a *ident.Attach) {
	if r.Length == 0 {
		*r = run{Since: a.Arrived, From: a.Time, To: a.Time}
	}
	r.Length++
	r.From = min(r.From, a.Time)
	r.To = max(r.To, a.Time)
}

func (r *run) pack(f *store.Fields) {
	store.Number(f, &r.Length)
	store.Number(f, &r.Since)
	store.Number(f, &r.From)
	store.Number(f, &r.To)
}

// trait is something that a source's records may have, and that it must not lose: an IMEI, an IMSI, a current time.
type trait struct {
	// With counts the records that had it, and Without those in between that did not. Faults are left out.
	With, Without int64
	// Lacking is the latest records, if they did not have it.
	Lacking run
}

// isLost reports whether the run that lacks the trait is too long to be chance. If the trait is expected, the source
// need never have had it.
func (t *trait) isLost(expected bool) bool {
	if t.With == 0 {
		return expected && t.Lacking.Length >= minRun
	}
	return t.Lacking.Length >= max(minRun, runFactor*(t.With+t.Without)/t.With)
}

// observe counts a record. If that ends a fault, it returns the fault's run.
func (t *trait) observe(a *ident.Attach, has, expected bool, maxLag time.Duration) (ended run) {
	if !has {
		t.Lacking.extend(a)
		return run{}
	}
	if t.Lacking.Length > 0 {
		if t.isLost(expected) && a.Arrived.Sub(t.Lacking.Since) >= maxLag {
			ended = t.Lacking
		} else if t.With > 0 {
			t.Without += t.Lacking.Length
		}
		t.Lacking = run{}
	}
	t.With++
	return ended
}

// count is observe for a record that is known to be in no fault. has is 1 or 0.
func (t *trait) count(has uint64) {
	t.With += int64(has)
	t.Without += int64(1 - has)
}

func (t *trait) pack(f *store.Fields) {
	store.Number(f, &t.With)
	store.Number(f, &t.Without)
	t.Lacking.pack(f)
}

// health is what is stored about one source.
type health struct {
	IMEI, IMSI, Current trait
	// Expected names the identifiers that the operator has mapped.
	Expected ident.Identifiers

	// Rejects is the latest records, if they were rejected, and Nameless counts those of them that named no line.
	Rejects     run
	Nameless    int64
	LastProblem string

	// LastHeard is when the latest attach arrived. Since BusySince, the longest pause has been LongestPause.
	LastHeard, BusySince ident.Millis
	LongestPause         time.Duration
	// LatenessMillis is how much older than its arrival the latest attach was.
	LatenessMillis int64
	Recent         FieldCounts

	// Retired says that the operator has given the source up, and that it has sent nothing since.
	Retired bool
}

// Pack lists the fields that are stored.
func (h *health) Pack(f *store.Fields) {
	h.IMEI.pack(f)
	h.IMSI.pack(f)
	h.Current.pack(f)
	store.Number(f, &h.Expected)
	h.Rejects.pack(f)
	store.Number(f, &h.Nameless)
	store.Text(f, &h.LastProblem)
	store.Number(f, &h.LastHeard)
	store.Number(f, &h.BusySince)
	store.Number(f, &h.LongestPause)
	store.Flag(f, &h.Retired)
	store.Number(f, &h.LatenessMillis)
	h.Recent.pack(f)
}

// accept counts attaches, and returns the lapses that they end.
func (h *health) accept(attaches []ident.Attach, maxLag time.Duration) (lapses []Lapse) {
	for chunk := range slices.Chunk(attaches, minRun) {
		lapses = h.acceptChunk(chunk, maxLag, lapses)
	}
	return lapses
}

// acceptChunk is accept for up to minRun attaches.
//
// Between two of them that have both identifiers, there is no room for a run that lacks one to be a fault. So there the
// identifiers are only counted. Following each short run would cost a mispredicted branch for most records of a mixed feed.
func (h *health) acceptChunk(attaches []ident.Attach, maxLag time.Duration, lapses []Lapse) []Lapse {
	first, last := completeSpan(attaches)
	for i := range attaches {
		a := &attaches[i]
		if a.Origin.IsHint() {
			continue
		}
		if a.Arrived > h.LastHeard {
			h.hear(a.Arrived)
		}
		h.LatenessMillis = max(0, int64(a.Arrived-a.Time))
		shown := countsOf(a)
		h.Recent.add(shown)
		switch {
		case a.Event != 0: // Provisioning has no IMEIs, may lack an IMSI, and may be dated back.
			h.IMSI.With++
			continue
		case first < i && i < last:
			h.IMEI.count(shown.IMEI)
			h.IMSI.count(shown.IMSI)
		default:
			lapses = h.observeIdentifiers(a, maxLag, lapses)
		}
		if ended := h.Current.observe(a, a.Arrived <= a.Time.Add(maxCurrentAge), false, maxLag); ended.Length > 0 {
			lapses = append(lapses, Lapse{Affects: h.carries(), OldTimes: true, From: ended.From, To: ended.To, Ended: a.Arrived})
		}
	}
	return lapses
}

// completeSpan returns the places of the first and the last attach that have both identifiers. They are the same if fewer
// than two have.
func completeSpan(attaches []ident.Attach) (first, last int) {
	isComplete := func(a *ident.Attach) bool { return a.Device != 0 && a.SIM != 0 && a.Event == 0 && !a.Origin.IsHint() }
	last = len(attaches) - 1
	for first < last && !isComplete(&attaches[first]) {
		first++
	}
	for first < last && !isComplete(&attaches[last]) {
		last--
	}
	return first, last
}

func (h *health) observeIdentifiers(a *ident.Attach, maxLag time.Duration, lapses []Lapse) []Lapse {
	if ended := h.IMEI.observe(a, a.Device != 0, h.Expected&ident.IMEI != 0, maxLag); ended.Length > 0 {
		lapses = append(lapses, Lapse{Affects: ident.IMEI, From: ended.From, To: ended.To, Ended: a.Arrived})
	}
	if ended := h.IMSI.observe(a, a.SIM != 0, h.Expected&ident.IMSI != 0, maxLag); ended.Length > 0 {
		lapses = append(lapses, Lapse{Affects: ident.IMSI, From: ended.From, To: ended.To, Ended: a.Arrived})
	}
	return lapses
}

func (h *health) hear(at ident.Millis) {
	pause := at.Sub(h.LastHeard)
	switch limit := h.learnedSilence(); {
	case limit > 0 && pause > limit: // An outage, which says nothing of what is normal.
	case limit == 0 && pause > maxSteadyPause:
		h.BusySince, h.LongestPause = at, 0
	default:
		h.LongestPause = min(max(h.LongestPause, pause), maxSteadyPause)
	}
	h.LastHeard = at
}

// learnedSilence returns how long the source may be silent, or 0 if it has not been steadily busy for long enough.
func (h *health) learnedSilence() time.Duration {
	if h.LastHeard < h.BusySince.Add(learnAfter) {
		return 0
	}
	return max(minLearnedSilence, silenceFactor*h.LongestPause)
}

// carries returns the identifiers whose answers depend on the source. If it has had no good record, either may.
func (h *health) carries() ident.Identifiers {
	carried := h.Expected
	if h.IMEI.With > 0 {
		carried |= ident.IMEI
	}
	if h.IMSI.With > 0 {
		carried |= ident.IMSI
	}
	return cmp.Or(carried, ident.IMEI|ident.IMSI)
}
