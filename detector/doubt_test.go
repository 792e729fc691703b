package detector

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func as(origin ident.Origin, a ident.Attach) ident.Attach {
	a.Origin = origin
	return a
}

func unreadable(which ident.Identifiers, a ident.Attach) ident.Attach {
	a.Unreadable = which
	return a
}

// arriving makes a record arrive at an hour.
func arriving(h int, a ident.Attach) ident.Attach {
	a.Arrived = hour(h)
	return a
}

// doubtHours returns the hour of the line's latest doubt of each kind, or 0.
func doubtHours(t *testing.T, d *Detector, lapses ...Lapse) (hours [2]int) {
	for _, kind := range kinds {
		found, err := d.Look(number, kind, lapses)
		require.NoError(t, err)
		for _, doubt := range found.Doubts {
			hours[kind] = int(doubt.At.Sub(epoch).Hours())
		}
	}
	return hours
}

func TestWhatRaisesADoubtAndWhatSettlesIt(t *testing.T) {
	const sim3 = sim2 + 1
	type records = []ident.Attach
	rejected := func(h int, device ident.Device, sim ident.SIM) ident.Attach {
		return as(ident.Rejected, seen(h, device, sim))
	}
	noIMEI := func(h int, sim ident.SIM) ident.Attach { return unreadable(ident.IMEI, seen(h, 0, sim)) }
	withWatch := func(more ...ident.Attach) records {
		return append(records{seen(2, watch, sim2), seen(3, phoneA, sim1)}, more...)
	}
	for name, c := range map[string]struct {
		records records // They follow phoneA with sim1 at hour 1.
		strict  bool
		want    [2]int
	}{
		"a reject with a new SIM":           {records: records{rejected(5, phoneA, sim2)}, want: [2]int{0, 5}},
		"a reject with a new phone":         {records: records{rejected(5, phoneB, 0)}, want: [2]int{5, 0}},
		"a reject with nothing readable":    {records: records{rejected(5, 0, 0)}, want: [2]int{5, 5}},
		"a reject that only repeats":        {records: records{rejected(5, phoneA, sim1)}},
		"a reject that repeats the watch":   {records: withWatch(rejected(5, watch, sim2))},
		"a reject with the previous phone":  {records: records{seen(2, phoneB, sim1), rejected(5, phoneA, sim1)}, want: [2]int{5, 0}},
		"a later sighting settles its kind": {records: records{rejected(5, 0, 0), seen(6, 0, sim1)}, want: [2]int{5, 0}},
		"even if it was stored first":       {records: records{seen(6, phoneA, sim1), rejected(5, 0, 0)}},
		"an earlier one does not":           {records: records{rejected(5, 0, 0), seen(4, phoneA, sim1)}, want: [2]int{5, 5}},
		"unless it proves the swap":         {records: records{rejected(5, phoneB, sim2), seen(4, phoneB, sim2)}},
		"a watch does not settle it":        {records: withWatch(rejected(5, phoneB, sim3), seen(6, watch, sim2), seen(7, watch, sim2)), want: [2]int{5, 5}},
		"the watch and the phone do":        {records: withWatch(rejected(5, phoneB, sim3), seen(6, watch, sim2), seen(7, phoneA, sim1))},

		"a new SIM in an unreadable phone":       {records: records{noIMEI(5, sim2), noIMEI(9, sim2)}, want: [2]int{5, 0}},
		"also if the SIM came without any":       {records: records{seen(4, 0, sim2), noIMEI(5, sim2)}, want: [2]int{5, 0}},
		"the old SIM does not settle that":       {records: records{noIMEI(5, sim2), seen(6, phoneA, sim1)}, want: [2]int{5, 0}},
		"the new SIM does":                       {records: records{noIMEI(5, sim2), seen(6, phoneA, sim2)}},
		"a new phone with an unreadable SIM":     {records: records{unreadable(ident.IMSI, seen(5, phoneB, 0))}, want: [2]int{0, 5}},
		"the same SIM in an unreadable phone":    {records: records{noIMEI(5, sim1)}},
		"the same SIM in one, in strict mode":    {records: records{noIMEI(5, sim1), noIMEI(9, sim1)}, strict: true, want: [2]int{9, 0}},
		"a new phone from a clock that is reset": {records: records{arriving(5, seen(-9000, phoneB, sim1))}, want: [2]int{5, 0}},
		"which it never makes a known one": {
			records: records{arriving(5, seen(-9000, phoneB, sim1)), seen(6, phoneA, sim1), arriving(7, seen(-8999, phoneB, sim1))}, want: [2]int{7, 0},
		},
		"the same phone from that clock":     {records: records{arriving(5, seen(-9000, phoneA, sim1))}},
		"old history in order":               {records: records{arriving(9000, seen(5, phoneB, sim1))}},
		"the end of an unknown session":      {records: records{as(ident.Ended, seen(5, phoneB, sim1))}, want: [2]int{5, 0}},
		"the end of one under a reset clock": {records: records{arriving(5, as(ident.Ended, seen(-9000, phoneB, sim1)))}, want: [2]int{5, 0}},
		"a swap back under a reset clock":    {records: records{seen(2, phoneB, sim1), arriving(5, seen(-9000, phoneA, sim1))}, want: [2]int{5, 0}},
		"a reject after a clock that is ahead": {
			records: records{{Number: number, Device: phoneA, SIM: sim1, Time: hour(5).Add(time.Minute)}, arriving(5, rejected(5, phoneB, sim1))}, want: [2]int{5, 0},
		},
		"a baseline with the previous SIM":      {records: records{seen(2, phoneA, sim2), baseline(5, phoneA, sim1)}, want: [2]int{0, 5}},
		"a baseline of the phone and the watch": {records: withWatch(baseline(900, watch, sim2), baseline(900, phoneA, sim1))},
		"the end of the old one":                {records: records{seen(2, phoneB, sim1), as(ident.Ended, seen(5, phoneA, sim1))}},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week, MaxLateness: 2400 * time.Hour, Strict: c.strict})
			require.NoError(t, d.Record(append(records{seen(1, phoneA, sim1)}, c.records...), nil))
			require.Equal(t, c.want, doubtHours(t, d))
			again := reopen(t, d)
			require.Equal(t, c.want, doubtHours(t, again))
			require.Equal(t, min(1, c.want[0]+c.want[1]), again.Stats().Doubted)
		})
	}
}

func TestASessionInProgressIsASwapOnlyOnAPhoneThatTheLineNeverHad(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record([]ident.Attach{as(ident.Ongoing, seen(0, phoneA, sim1))}, nil))
	require.Zero(t, d.Stats().Lines)
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), as(ident.Ongoing, seen(2, phoneB, sim1)), as(ident.Ongoing, seen(3, phoneA, sim1))}, nil))
	require.Equal(t, [2]Change{swapAt(2), swapAt(1)}, latest(d, number))
}

func TestDoubtsAreBoundedWaitForTheirLineAndAreErased(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for h := 1; h <= 100; h++ {
		require.NoError(t, d.Record([]ident.Attach{as(ident.Rejected, seen(h, phoneA+ident.Device(h), 0))}, nil))
	}
	require.Equal(t, Stats{Doubted: 1}, d.Stats())
	require.NoError(t, d.Record([]ident.Attach{baseline(0, phoneA, sim1)}, nil))
	found, err := d.Look(number, Device, nil)
	require.NoError(t, err)
	require.Len(t, found.Doubts, maxDoubtsOfKind)
	require.Equal(t, [2]int{100, 0}, doubtHours(t, d))

	require.NoError(t, d.Erase(number, hour(100)))
	require.Equal(t, Stats{}, reopen(t, d).Stats())
	require.NoError(t, d.db.View(func(tx *store.Tx) error {
		require.Empty(t, store.Bucket(doubts).Keys(tx, nil))
		return nil
	}))
}

func TestAFailedBatchAddsNoLineAndNoDoubt(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	require.Error(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), as(ident.Rejected, seen(2, 0, 0))}, spoil))
	require.Equal(t, Stats{}, d.Stats())
	require.Equal(t, [2]int{}, doubtHours(t, d))
}

func TestALapseCastsDoubtOnlyOnTheLinesThatItTouched(t *testing.T) {
	noIMEIs := Lapse{Kind: Device, From: hour(10), To: hour(20)}
	oldTimes := Lapse{Kind: Device, From: hour(10), To: hour(20), ClockFixed: hour(50)}
	for name, c := range map[string]struct {
		records []ident.Attach
		lapse   Lapse
		want    int
	}{
		"not seen in it":                 {[]ident.Attach{seen(5, 0, sim1)}, noIMEIs, 0},
		"seen in it without a phone":     {[]ident.Attach{seen(15, 0, sim1)}, noIMEIs, 15},
		"and since, still without":       {[]ident.Attach{seen(15, 0, sim1), seen(30, 0, sim1)}, noIMEIs, 20},
		"and since, with one":            {[]ident.Attach{seen(15, 0, sim1), seen(30, phoneA, sim1)}, noIMEIs, 0},
		"and read again, with one":       {[]ident.Attach{seen(15, 0, sim1), seen(15, phoneA, sim1)}, noIMEIs, 0},
		"the same phone at an old time":  {[]ident.Attach{seen(15, phoneA, sim1)}, oldTimes, 0},
		"a new phone at an old time":     {[]ident.Attach{seen(15, phoneB, sim1)}, oldTimes, 50},
		"and seen since the clock's fix": {[]ident.Attach{seen(15, phoneB, sim1), seen(51, phoneB, sim1)}, oldTimes, 50},
		"and swapped since":              {[]ident.Attach{seen(15, phoneB, sim1), seen(51, phoneC, sim1)}, oldTimes, 0},
	} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.Record(append([]ident.Attach{seen(1, phoneA, sim1)}, c.records...), nil))
		require.Equal(t, [2]int{c.want, 0}, doubtHours(t, d, c.lapse), name)
	}
}

func TestASwapThatIsInTheFileAndNotVisibleYetSettlesNoDoubt(t *testing.T) {
	for name, c := range map[string]struct {
		cause  []ident.Attach
		lapses []Lapse
	}{
		"a lapse":           {[]ident.Attach{seen(500, 0, sim1)}, []Lapse{{Kind: Device, From: hour(499), To: hour(501)}}},
		"a rejected record": {[]ident.Attach{as(ident.Rejected, seen(500, phoneC, sim1))}, nil},
	} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.Record(append([]ident.Attach{seen(1, phoneA, sim1), seen(2, phoneB, sim1), seen(3, phoneA, sim1)}, c.cause...), nil))
		require.NoError(t, d.db.Update(func(tx *store.Tx) error {
			d.batch.apply(tx, []ident.Attach{seen(502, phoneC, sim1)})
			d.seal(tx)
			return nil
		}))
		found, err := d.Look(number, Device, c.lapses)
		require.NoError(t, err)
		require.Equal(t, swapAt(3), found.Change, name)
		require.NotEmpty(t, found.Doubts, name)
		require.GreaterOrEqual(t, found.Doubts[len(found.Doubts)-1].At, hour(500), name)
	}
}

func TestTheHorizonOfAPurgeOutlastsTheSettingAndIsFoundInAFileWithoutIt(t *testing.T) {
	d := open(t, t.TempDir(), Config{Monitored: 100 * time.Hour})
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), seen(5, phoneB, sim1)}, nil))
	require.Zero(t, d.Horizon())
	require.NoError(t, d.purge(t.Context(), hour(200)))
	d.config.Monitored = 0
	require.Equal(t, hour(100), reopen(t, d).Horizon())
	require.NoError(t, d.db.Update(func(tx *store.Tx) error {
		horizons.Delete(tx, horizonKey)
		return nil
	}))
	require.Equal(t, hour(100), reopen(t, d).Horizon())
}
