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
	Shards *shard.Assignment
	Log    *slog.Logger
}

// Service holds all campaigns and sessions.
type Service struct {
	config Config
	log    *cmdlog.Log
	wake   worker.Signal

	add       cmdlog.Op[Terms]
	manage    cmdlog.Op[manageCommand]
	setAlerts cmdlog.Op[alertsCommand]
	start     cmdlog.Op[session]
	revoke    cmdlog.Op[revokeCommand]
	report    cmdlog.Op[usageCommand]
	expire    cmdlog.Op[expireCommand]
}

// New defines the commands of sponsorship on log.
func New(log *cmdlog.Log, config Config) *Service {
	s := &Service{config: config, log: log, wake: worker.NewSignal()}
	s.add = cmdlog.Define(log, "sponsor.add/1", s.applyAdd)
	s.manage = cmdlog.Define(log, "sponsor.manage/1", applyManage)
	s.setAlerts = cmdlog.Define(log, "sponsor.watch/1", s.applyAlerts)
	s.start = cmdlog.Define(log, "sponsor.start/1", s.applyStart)
	s.revoke = cmdlog.Define(log, "sponsor.revoke/1", s.applyRevoke)
	s.report = cmdlog.Define(log, "sponsor.usage/1", s.applyUsage)
	s.expire = cmdlog.Define(log, "sponsor.expire/1", s.applyExpiry)
	config.Shards.OnChange(s.wake.Notify)
	return s
}

// Run ends sessions and campaigns on time, until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	worker.Loop(ctx, s.config.Log, "ending sponsored sessions", s.wake, s.fireTimers)
	return nil
}

func timerKey(at ident.Millis, line ident.Number, key []byte) []byte {
	return slices.Concat(store.Uint(uint64(at)), line.Key(), key)
}

func (s *Service) setTimer(tx *store.Tx, key []byte) {
	timers.Put(tx, key, nil)
	tx.OnCommit(s.wake.Notify)
}

type expireCommand struct {
	Timers [][]byte     `json:"timers"`
	At     ident.Millis `json:"at"`
}

func (s *Service) fireTimers(context.Context) (time.Duration, error) {
	due := expireCommand{At: ident.Now()}
	wait := worker.Never
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key := range timers.From(tx, nil) {
			if at := ident.Millis(binary.BigEndian.Uint64(key)); at > due.At || len(due.Timers) == 500 {
				wait = min(wait, at.Sub(due.At), time.Minute)
				break
			}
			// A timer of another node is looked at again, in case that node dies.
			wait = time.Second
			if s.config.Shards.HasLine(ident.NumberIn(key[8:])) {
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

func (s *Service) applyExpiry(tx *store.Tx, c expireCommand) error {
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
			deleteSession(tx, &sess)
		}
	}
	return nil
}

// Erase ends and removes a line's sessions, as a part of applying a command. Their balances stay.
func (s *Service) Erase(tx *store.Tx, line ident.Number, now ident.Millis) {
	for _, key := range byLine.Keys(tx, line.Key()) {
		sess, _ := sessions.Get(tx, key[8:])
		sess.omitNumber = true
		if sess.Reason == "" {
			s.end(tx, &sess, erased, now, now)
		} else {
			s.requeueFinalMessages(tx, &sess, now)
		}
		deleteSession(tx, &sess)
	}
}

// Holds reports whether a line has a session, active or ended.
func Holds(tx *store.Tx, line ident.Number) bool {
	key, _ := byLine.First(tx, line.Key())
	return key != nil
}

// Reseal seals the secrets of all webhooks with the current key.
func (s *Service) Reseal(ctx context.Context) error {
	sinks := s.config.Sinks
	if err := campaigns.Rewrite(ctx, s.log.DB(), func(c *campaign) bool { return sinks.Reseal(&c.Alerts.Sink) }); err != nil {
		return err
	}
	return sessions.Rewrite(ctx, s.log.DB(), func(sess *session) bool {
		changed := sess.Charging != nil && sinks.Reseal(sess.Charging)
		return sinks.Reseal(&sess.Webhook) || changed
	})
}
