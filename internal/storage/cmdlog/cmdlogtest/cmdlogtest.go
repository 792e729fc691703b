// Package cmdlogtest lets tests delay or fail the commands of a log.
package cmdlogtest

import (
	"context"

	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// Intercept sends a log's commands through their encoded form, as in a cluster, and calls before ahead of each
// one. If that returns an error the command is not applied, and fails with it.
func Intercept(log *cmdlog.Log, before func(name string) error) {
	log.Replicate(loopback{log, before})
}

type loopback struct {
	log    *cmdlog.Log
	before func(name string) error
}

func (l loopback) Publish(commands []cmdlog.Command) []error {
	results := make([]error, len(commands))
	for i, command := range commands {
		if results[i] = l.before(command.Name); results[i] == nil {
			results[i] = l.log.DB().Update(func(tx *store.Tx) error { return l.log.Apply(tx, command) })
		}
	}
	return results
}

func (loopback) Sync(context.Context) error { return nil }
