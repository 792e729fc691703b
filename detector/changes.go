package detector

import "swapd/internal/ident"

// A change in the journal is a slot (4 bytes), a length (1) and that many bytes. They are a whole entry, or the stamp of
// its newest sighting, or edits of its run if the length has editsBit. They are not attaches, so a replay needs no rules
// or settings. An edit must be replayed exactly once, and on the entry that it was made on.
const (
	changeHeader = 5
	editsBit     = 0x80
)

// rowChange is a change in the journal, from its length on.
type rowChange []byte

func cutChange(changes []byte) (s slot, c rowChange, rest []byte) {
	end := changeHeader + int(changes[changeHeader-1]&^editsBit)
	return slot(le.Uint32(changes)), changes[changeHeader-1 : end], changes[end:]
}

func appendHeader(changes []byte, s slot, length byte) []byte {
	return append(changes, byte(s), byte(s>>8), byte(s>>16), byte(s>>24), length)
}

func appendEntry(changes []byte, s slot, e *entry) []byte {
	return append(appendHeader(changes, s, entrySize), e[:]...)
}

func appendStamp(changes []byte, s slot, newest sighting) []byte {
	changes = appendHeader(changes, s, stampSize)
	return le.AppendUint64(changes, newest.stamp())[:len(changes)+stampSize]
}

// An edit is a value (52 bits), and above it where that goes. It is usually a word and its place in the run, which then ends
// there. So most records that tell nothing new cost the journal 12 bytes, however much of the entry they move.
const (
	editSize   = 7
	editTarget = 52

	// These targets give the run an identifier that it lacked, and make its last sighting the change of that kind.
	firstDevice = maxRun + int(Device)
	firstSIM    = maxRun + int(SIM)
)

// appendEditsHeader begins a change that so many edits must follow.
func appendEditsHeader(changes []byte, s slot, edits int) []byte {
	return appendHeader(changes, s, editsBit|byte(edits*editSize))
}

func appendEdit(changes []byte, target int, value uint64) []byte {
	return le.AppendUint64(changes, uint64(target)<<editTarget|value)[:len(changes)+editSize]
}

// apply makes the change in an entry.
func (c rowChange) apply(e *entry) {
	switch length, data := c[0], c[1:]; {
	case length&editsBit != 0:
		e.edit(data)
	case length == entrySize:
		*e = entry(data)
	default:
		copy(e[stampsEnd-len(data):], data)
	}
}

func (e *entry) edit(edits []byte) {
	var r run
	both, _ := e.readRun(&r)
	words := r.appendTo(make([]runWord, 0, maxRun))
	for ; len(edits) > 0; edits = edits[editSize:] {
		edit := uint64(le.Uint32(edits)) | uint64(le.Uint32(edits[editSize-4:]))<<(8*(editSize-4))
		switch target, value := int(edit>>editTarget), edit&(1<<editTarget-1); target {
		case firstDevice:
			both.device = ident.Device(value)
			e.setChange(Device, Change{At: words[len(words)-1].at(), Swapped: true})
		case firstSIM:
			both.sim = ident.SIM(value)
			e.setChange(SIM, Change{At: words[len(words)-1].at(), Swapped: true})
		default:
			words = append(words[:target], runWord(value))
		}
	}
	r = runOf(words)
	e.setRun(&r, both)
}
