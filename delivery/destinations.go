package delivery

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Destination is where some of a client's events go, as operators see it: a registered endpoint, or else all sinks on a host.
type Destination struct {
	// Name is the endpoint's id, or the host. It is what a Filter takes.
	Name string
	// Address is the endpoint's URL without its query, which may hold a secret, or the host.
	Address string
	// Auth is the type of a registered endpoint's credential, and otherwise empty.
	Auth string
	Health
	// Dead has its dead letters by cause, the commonest first.
	Dead []DeadGroup
}

// DeadGroup is some dead letters whose last attempts failed in the same way.
type DeadGroup struct {
	Cause string
	Count int
	// First and Last are when the oldest and the newest were queued.
	First, Last ident.Millis
}

// Describe says in a few words how an attempt went.
func (a Attempt) Describe() string {
	if a.Error == "" && a.Status != 0 {
		return "HTTP " + strconv.Itoa(a.Status)
	}
	return cmp.Or(a.Error, "not tried")
}

// destinationOf returns the name of the destination of a client's sink.
func (o *Outbox) destinationOf(client string, sink Sink) string {
	if e := o.endpointOf(client, sink); e != nil {
		return e.ID
	}
	return cmp.Or(sink.endpointID(), sink.Host)
}

// destinations holds one client's destinations, by name.
type destinations map[string]*Destination

func (all destinations) named(name string) *Destination {
	if all[name] == nil {
		all[name] = &Destination{Name: name, Address: name}
	}
	return all[name]
}

// Destinations returns a client's endpoints, and the other hosts for which it has events that wait or are dead.
func (o *Outbox) Destinations(client string) (sorted []Destination, err error) {
	all := destinations{}
	err = o.db.View(func(tx *store.Tx) error {
		o.addQueues(tx, all, client)
		o.addDead(tx, all, client)
		return nil
	})
	for _, e := range o.endpoints.of(client) {
		if d := all[e.ID]; d != nil {
			d.Address, _, _ = strings.Cut(e.Sink.URL, "?")
			d.Auth = e.Auth.Type
		}
	}
	for _, d := range all {
		slices.SortFunc(d.Dead, func(a, b DeadGroup) int { return cmp.Compare(b.Count, a.Count) })
		sorted = append(sorted, *d)
	}
	slices.SortFunc(sorted, func(a, b Destination) int { return cmp.Compare(a.Address, b.Address) })
	return sorted, err
}

func (o *Outbox) addQueues(tx *store.Tx, all destinations, client string) {
	byQueue := map[string]*Destination{}
	for _, e := range o.Endpoints(client) {
		for _, queue := range e.queueNames() {
			byQueue[queue] = all.named(e.ID)
		}
	}
	prefix := backlogKey(client, "")
	for key := range clientCounts.Prefixed(tx, prefix) {
		if queue := string(key[len(prefix):]); byQueue[queue] == nil {
			endpoint, host, _ := splitQueueName(queue)
			byQueue[queue] = all.named(o.destinationOf(client, Sink{Endpoint: endpoint, Host: host}))
		}
	}
	for queue, d := range byQueue {
		d.Health = Health(queueHealth(d.Health).merge(readHealth(tx, client, queue)))
	}
}

// maxDeadRead bounds the dead letters, of all clients, that Destinations reads. It leaves out the newer ones.
const maxDeadRead = 500_000

func (o *Outbox) addDead(tx *store.Tx, all destinations, client string) {
	left, read := clientCounts.Count(tx, clientKey(client, deadMark), 0), 0
	for _, e := range dead.Prefixed(tx, nil) {
		if read++; left == 0 || read > maxDeadRead {
			return
		} else if e.Client != client {
			continue
		}
		left--
		d, last := all.named(o.destinationOf(client, e.Sink)), e.lastRequest()
		i := slices.IndexFunc(d.Dead, func(group DeadGroup) bool { return group.Cause == last.Describe() })
		if i < 0 {
			i = len(d.Dead)
			d.Dead = append(d.Dead, DeadGroup{Cause: last.Describe(), First: e.Queued})
		}
		d.Dead[i].Count++
		d.Dead[i].Last = e.Queued
		if last.At > d.LastError.At {
			d.LastError = last
		}
	}
}
