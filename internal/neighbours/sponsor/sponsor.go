// Package sponsor serves CAMARA's draft Sponsored Data API: a company pays for a subscriber's mobile data.
// It keeps the campaigns, sessions and balances; the operator's charging system does the zero-rating.
//
// A balance changes only while a command is applied, so a prepaid campaign is never overcommitted, however
// many requests and nodes compete for it.
package sponsor

import (
	"context"
	"encoding/binary"
	"log/slog"
	"slices"
	"time"

	"swapd/delivery"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

const (
	// campaigns is keyed by sponsor and campaign, and sessions by id.
	campaigns = store.Table[campaign]("sponsor-campaigns")
	sessions  = store.Table[session]("sponsor-sessions")
	// active is keyed by campaign and session, and its value is the line. byLine is keyed by line and session.
	active = store.Bucket("sponsor-active")
	byLine = store.Bucket("sponsor-by-line")
	// timers is keyed by a time, a line (0 for a campaign), and the key of the session or campaign.
	timers = store.Bucket("sponsor-timers")

	megabyte = 1_000_000
)

// Config is what sponsorship needs from elsewhere.
type Config struct {
	// URL is the service's public address.
	URL string
	// Charging, if set, is told of each session's start and end.
	Charging *delivery.Sink

	Outbox   *delivery.Outbox
	Sinks    *delivery.Sinks
	Coverage camara.Coverage
	// Known reports whether the operator knows a line.
	Known  func(ident.Number) bool
	Shares *shard.Held
	Log    *slog.Logger
}

// Service holds all campaigns and sessions.
type Service struct {
	config Config
	log    *cmdlog.Log
	bell   worker.Bell

	add    cmdlog.Op[Terms]
	manage cmdlog.Op[managing]
	watch  cmdlog.Op[watching]
	start  cmdlog.Op[session]
	revoke cmdlog.Op[revoking]
	report cmdlog.Op[reporting]
	expire cmdlog.Op[expiring]
}

// New defines the commands of sponsorship on log.
func New(log *cmdlog.Log, config Config) *Service {
	s := &Service{config: config, log: log, bell: worker.NewBell()}
	s.add = cmdlog.Define(log, "sponsor.add/1", s.applyAdd)
	s.manage = cmdlog.Define(log, "sponsor.manage/1", applyManage)
	s.watch = cmdlog.Define(log, "sponsor.watch/1", s.applyWatch)
	s.start = cmdlog.Define(log, "sponsor.start/1", s.applyStart)
	s.revoke = cmdlog.Define(log, "sponsor.revoke/1", s.applyRevoke)
	s.report = cmdlog.Define(log, "sponsor.usage/1", s.applyUsage)
	s.expire = cmdlog.Define(log, "sponsor.expire/1", s.applyExpiry)
	config.Shares.OnChange(s.bell.Ring)
	return s
}

// Run ends sessions and campaigns on time, until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	worker.Work(ctx, s.config.Log, "ending sponsored sessions", s.bell, s.fireTimers)
	return nil
}

func timerKey(at ident.Millis, line ident.Number, key []byte) []byte {
	return slices.Concat(store.Uint(uint64(at)), line.Key(), key)
}

func (s *Service) setTimer(tx *store.Tx, key []byte) {
	timers.Put(tx, key, nil)
	tx.OnCommit(s.bell.Ring)
}

type expiring struct {
	Timers [][]byte     `json:"timers"`
	At     ident.Millis `json:"at"`
}

func (s *Service) fireTimers(context.Context) (time.Duration, error) {
	due, wait := expiring{At: ident.Now()}, worker.Never
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key := range timers.From(tx, nil) {
			if at := ident.Millis(binary.BigEndian.Uint64(key)); at > due.At || len(due.Timers) == 500 {
				wait = min(wait, at.Sub(due.At), time.Minute)
				break
			}
			// A timer of another node is looked at again, in case that node dies.
			if wait = time.Second; s.config.Shares.HasLine(ident.NumberIn(key[8:])) {
				due.Timers = append(due.Timers, slices.Clone(key))
			}
		}
		return nil
	})
	if err != nil || len(due.Timers) == 0 {
		return wait, err
	}
	return 0, s.expire(due)
}

func (s *Service) applyExpiry(tx *store.Tx, c expiring) error {
	for _, timer := range c.Timers {
		if _, set := timers.Get(tx, timer); !set {
			continue
		}
		timers.Delete(tx, timer)
		key := timer[16:]
		if binary.BigEndian.Uint64(timer[8:]) == 0 {
			camp, _ := campaigns.Get(tx, key)
			s.saveCampaign(tx, &camp, c.At)
		} else if sess, _ := sessions.Get(tx, key); sess.Reason == "" {
			s.end(tx, &sess, timedOut, sess.End, c.At)
		} else {
			forget(tx, &sess)
		}
	}
	return nil
}

// Erase ends and removes a line's sessions, as a part of applying a command. Their balances stay.
func (s *Service) Erase(tx *store.Tx, line ident.Number, now ident.Millis) {
	for _, key := range byLine.Keys(tx, line.Key()) {
		sess, _ := sessions.Get(tx, key[8:])
		if sess.nameless = true; sess.Reason == "" {
			s.end(tx, &sess, erased, now, now)
		} else {
			s.retell(tx, &sess, now)
		}
		forget(tx, &sess)
	}
}
