package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"time"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/go-json-experiment/json"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/subscriptions"
)

const (
	client = "demo"
	// phoneAge is how long the lines have had their phones, which is longer than check looks back by default.
	phoneAge = 30 * 24 * time.Hour
)

// play tells the story once, prints what to try, and keeps the probes going.
func (d *demo) play(ctx context.Context, rate float64) error {
	// The broker starts empty each time, which to a kept data folder is a gap.
	if err := until(ctx, func() bool {
		_, _ = d.node.Feed.AcceptGaps()
		return d.node.Fresh() == nil
	}); err != nil {
		return err
	}
	d.print(fmt.Sprintf("swapd demo: API on %s, Kafka on %s. Ctrl-C stops it.\n\n", d.node.Admin.API, d.probes.broker))
	token, err := d.node.Issuer.Mint(client, "", 0, 24*time.Hour)
	if err != nil {
		return err
	}
	header := filepath.Join(d.data, "demo-token")
	if err := errors.Join(store.WriteFile(header, []byte("Authorization: Bearer "+token+"\n")), d.node.Subscribers.Put(people())); err != nil {
		return err
	}
	if rate > 0 {
		if err := d.attachAll(ctx); err != nil {
			return err
		}
	}
	d.subscribe(token)
	if rate > 0 {
		d.check(token)
		if err := d.swapPhone(ctx); err != nil {
			return err
		}
		d.eventArrived.Wait(ctx, 5*time.Second)
		d.check(token)
		if err := d.showWatchlist(ctx, token); err != nil {
			return err
		}
	}
	d.suggest(header)
	return d.probes.run(ctx, rate)
}

func until(ctx context.Context, holds func() bool) error {
	for !holds() {
		if !worker.Sleep(ctx, 20*time.Millisecond) {
			return ctx.Err()
		}
	}
	return nil
}

func (d *demo) attachAll(ctx context.Context) error {
	lines := make([]int, simulatedLines)
	for i := range lines {
		lines[i] = i
	}
	if err := d.probes.attach(ctx, time.Now().Add(-phoneAge), lines...); err != nil {
		return err
	}
	published := time.Now()
	d.say("probes", fmt.Sprintf("%d lines attach through Kafka, with the phones they have had for a month", simulatedLines))
	return until(ctx, func() bool {
		return d.node.Lines.Stats().Lines >= simulatedLines || d.node.Feed.Watermark().After(published)
	})
}

// call calls the API without the network, so that it works whatever certificate the demo was given.
func (d *demo) call(token, method, path, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	response := httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+token)
	d.node.API().ServeHTTP(response, request)
	return response
}

func (d *demo) subscribe(token string) {
	for kind, version := range []string{detector.Device: "v0.1", detector.SIM: "v0.3"} {
		kind := detector.Kind(kind)
		response := d.call(token, http.MethodPost, "/"+subscriptions.API(kind)+"/"+version+"/subscriptions", fmt.Sprintf(
			`{"protocol":"HTTP","sink":%q,"types":[%q],"config":{"subscriptionDetail":{"phoneNumber":"%v"}}}`,
			d.sinkURL, subscriptions.SwappedType(kind), firstLine))
		if response.Code != http.StatusCreated {
			d.say("bank", "cannot subscribe: "+response.Body.String())
			return
		}
	}
	d.say("bank", fmt.Sprintf("subscribes to the device and SIM swaps of %v", firstLine))
}

// showWatchlist watches the last few lines, and swaps one of them.
func (d *demo) showWatchlist(ctx context.Context, token string) error {
	const path, count = "/watchlists/v1/customers", 10
	var numbers []string
	for i := simulatedLines - count; i < simulatedLines; i++ {
		numbers = append(numbers, (firstLine + ident.Number(i)).String())
	}
	d.call(token, http.MethodPut, path, fmt.Sprintf(`{"sink":%q,"kinds":["sim","device"]}`, d.sinkURL))
	response := d.call(token, http.MethodPost, path+"/numbers", strings.Join(numbers, "\n"))
	d.say("bank", fmt.Sprintf("puts %d more numbers on its watchlist, in one request: %s", count, response.Body))
	const last = simulatedLines - 1
	d.say("probes", fmt.Sprintf("%s attaches with another phone, IMEI %v", numbers[count-1], d.probes.newPhone(last)))
	if err := d.probes.attach(ctx, time.Now(), last); err != nil {
		return err
	}
	d.eventArrived.Wait(ctx, 5*time.Second)
	return nil
}

var lineBody = fmt.Sprintf(`{"phoneNumber":"%v"}`, firstLine)

func (d *demo) check(token string) {
	d.say("bank", fmt.Sprintf("asks check about %v: %s", firstLine, d.call(token, http.MethodPost, "/device-swap/v1/check", lineBody).Body))
}

func (d *demo) swapPhone(ctx context.Context) error {
	d.say("probes", fmt.Sprintf("%v attaches with another phone, IMEI %v", firstLine, d.probes.newPhone(0)))
	return d.probes.attach(ctx, time.Now(), 0)
}

// ServeHTTP is the sink.
func (d *demo) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var e event.Event
	var data struct {
		PhoneNumber ident.Number `json:"phoneNumber"`
		Watchlist   string       `json:"watchlist"`
	}
	if err := json.UnmarshalRead(http.MaxBytesReader(w, r.Body, 64<<10), &e); err != nil || e.DataAs(&data) != nil {
		http.Error(w, "this sink takes CloudEvents", http.StatusBadRequest)
		return
	}
	told := fmt.Sprintf("gets the event %q for %v", e.Type(), data.PhoneNumber)
	if data.Watchlist != "" {
		told += fmt.Sprintf(", from the watchlist %q", data.Watchlist)
	}
	d.say("sink", told)
	d.eventArrived.Notify()
	w.WriteHeader(http.StatusNoContent)
}

func (d *demo) suggest(header string) {
	curl := func(path, body string) string {
		return fmt.Sprintf("curl -s -H '@%s' -H 'Content-Type: application/json' -d '%s' %s%s", header, body, d.node.Admin.API, path)
	}
	d.print(fmt.Sprintf(`
Try it from another terminal. Ask when the phone changed:
  %s
Put another SIM in it, and watch the event arrive here:
  echo '{"msisdn":"%v","imsi":"001019999999999"}' | kcat -P -b %s -t %s
Ask whether the name fits the contract:
  %s
Console: %s

`, curl("/device-swap/v1/retrieve-date", lineBody), firstLine, d.probes.broker, d.probes.topic,
		curl("/kyc-match/v0.4/match", fmt.Sprintf(`{"phoneNumber":"%v","name":"Alex Example"}`, firstLine)),
		d.node.Admin.URL+d.node.Console.Link()))
}

// people are made-up subscribers for the first lines.
func people() (all []kyc.Subscriber) {
	for i, p := range [][4]string{
		{"Alex", "Example", "1988-02-29", "2014-06-01"}, {"Zoë", "O'Sample", "2011-09-15", "2024-09-15"}, {"太郎", "見本", "1975-11-03", "2003-04-01"},
	} {
		s := kyc.Subscriber{Line: firstLine + ident.Number(i), TenureStart: p[3], ContractType: "PAYM", VerifiedStatus: new(true)}
		s.GivenName.Value = p[0]
		s.FamilyName.Value = p[1]
		s.Birthdate.Value = p[2]
		all = append(all, s)
	}
	return all
}
