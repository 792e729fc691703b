package detector

// prune removes redundant sightings, in place: those without which no verdict changes.
func (r *rules) prune(l line) line { return dropRedundant(l, r.judge(l)) }

// pruneWithChanges also returns the latest changes of the pruned line.
func (r *rules) pruneWithChanges(l line, before [len(kinds)]Change) (line, [len(kinds)]Change) {
	verdicts := r.judge(l)
	if r.anyLate || len(r.provisions) > 0 { // Only then can the marks that pruning leaves change a verdict.
		l = dropRedundant(l, verdicts)
		r.judge(l)
		return l, r.changes(l, before)
	}
	changes := r.changes(l, before)
	return dropRedundant(l, verdicts), changes
}

// dropRedundant is prune for a line that has been judged.
func dropRedundant(l line, verdicts []verdict) line {
	end := len(l) // The index of the next significant sighting after i.
	for i := len(l) - 1; i >= 0; i-- {
		l[i].marks &^= continuous
		if verdicts[i].continuous {
			l[i].marks |= continuous
		}
		if verdicts[i].significant {
			end = i
		} else if i > 0 && !l[i].isCut() {
			verdicts[i].redundant = mergeIntoLater(l[i-1:end], verdicts[i-1:end])
		}
	}
	kept := l[:0]
	for i, s := range l {
		if !verdicts[i].redundant {
			kept = append(kept, s)
		}
	}
	return kept
}

// mergeIntoLater reports whether l[1] is redundant because a later sighting repeats it. If so, it adjusts the
// marks of the later sightings to allow for its removal. l[0] is the sighting before it, and none after it is
// significant.
func mergeIntoLater(l line, verdicts []verdict) bool {
	s, sim := l[1], verdicts[1].sim
	var next, nextShown *sighting // The SIM's next sighting, and its next that shows the IMSI.
	var repeated, interrupted bool
	for i := 2; i < len(l); i++ {
		switch later := &l[i]; {
		case verdicts[i].redundant:
		case verdicts[i].sim != sim:
			interrupted = interrupted || next == nil
		default:
			if next == nil {
				next = later
			}
			if nextShown == nil && later.sim != 0 {
				nextShown = later
			}
			repeated = repeated || (s.sim == 0 || later.sim != 0) && (s.device == 0 || later.device == s.device)
		}
	}
	if !repeated {
		return false
	}
	// The SIM's next sighting must stay live without this one: as the SIM seen last, or by being continuous.
	linked := s.sim == 0 || s.marks&continuous != 0
	seenLast := verdicts[0].sim == sim && !interrupted && (linked || next.sim != 0)
	if !seenLast && (!linked || next.marks&continuous == 0) {
		return false
	}
	if s.sim == 0 || !linked || next.marks&continuous == 0 || s.marks&standsIn != 0 {
		next.marks |= standsIn
	}
	if !linked {
		nextShown.marks &^= continuous
	}
	return true
}
