package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const (
	sponsored     = "/sponsored-data/v1.0.0"
	campaignPath  = "/acme@example.com/123e4567-e89b-12d3-a456-426614174000@example.com"
	campaignName  = `"sponsorId":"acme@example.com","campaignId":"123e4567-e89b-12d3-a456-426614174000@example.com"`
	callbackToken = "7c9e6679-7425-40de-944b-e07fc1f90ae7"
)

func addCampaign(s *rig.Server, kind string, megabytes int, lasts time.Duration) {
	s.Feed(fmt.Sprintf(`{%s,"client":"app","campaignType":%q,"contractedDataVolume":%d,"startTime":%q,"endTime":%q,"defaultDataVolume":5,"defaultDuration":10}`,
		campaignName, kind, megabytes, rig.Stamp(longAgo), rig.Stamp(time.Now().Add(lasts))), "campaign", "add", "-")
}

func sessionRequest(webhook string, megabytes int) string {
	return aboutLine(fmt.Sprintf(`%s,"dataVolume":%d,"webhookUrl":%q,"callbackToken":%q`, campaignName, megabytes, webhook, callbackToken))
}

func startSession(c rig.Caller, webhook string, megabytes int) rig.Response {
	return c.Post(sponsored+"/sponsorship", sessionRequest(webhook, megabytes))
}

func campaignStatus(c rig.Caller) rig.JSON {
	return c.Get(sponsored + "/campaign" + campaignPath + "/campaign-status").Want(200).Body
}

func watchCampaign(c rig.Caller, webhook string) {
	c.Post(sponsored+"/campaign"+campaignPath+"/alert-subscription", `{"webhookUrl":"`+webhook+`","callbackToken":"alerts"}`).Want(200)
}

func reportUsage(c rig.Caller, session string, bytes int, more string) {
	outcome := c.Post("/ingest/v1/usage", fmt.Sprintf(`{"sessionId":%q,"totalBytes":%d%s}`, session, bytes, more)).Want(200).Body
	require.Equal(c.T, "1", outcome.Get("accepted"), outcome)
}

func TestSessionsReserveVolumeAndReturnWhatTheyDidNotUse(t *testing.T) {
	t.Parallel()
	hook, alerts, charging := rig.NewSink(t), rig.NewSink(t), rig.NewSink(t)
	s := rig.Start(t, "--charging-sink", charging.URL)
	addCampaign(s, "prepaid", 100, time.Hour)
	startSession(s.App, hook.URL, 10).WantError(404, "IDENTIFIER_NOT_FOUND")
	s.App.Ingest(settled)
	watchCampaign(s.App, alerts.URL)
	start := func(megabytes int) string {
		return startSession(s.App, hook.URL, megabytes).Want(201).Body.Get("sessionId")
	}
	remaining := func() string { return campaignStatus(s.App).Get("remainingDataVolume") }

	revoked, left := start(60), start(40)
	startSession(s.App, hook.URL, 1).WantError(429, "QUOTA_EXCEEDED")
	reportUsage(s.App, revoked, 20_000_000, "")
	reportUsage(s.App, revoked, 5_000_000, "") // Late.
	s.Crash()
	session := sponsored + "/sponsorship" + strings.ReplaceAll(campaignPath, "@", "%40") + "/" + revoked
	status := rig.Caller{T: t, URL: s.URL}.Get(session+"/session-status", "accessToken", s.App.Token).Want(200).Body
	require.Equal(t, "20 40 0", status.Get("dataVolumeConsumed")+" "+status.Get("dataVolumeAvailable")+" "+remaining())
	require.Equal(t, "2", s.App.Get(sponsored+"/campaign"+campaignPath+"/active-sponsorship-list").Body.Get("totalCount"))
	s.As("rival").Do("DELETE", session+"/revoke", "").WantError(404, "NOT_FOUND")
	startSession(s.As("rival"), hook.URL, 1).WantError(404, "NOT_FOUND")
	startSession(s.App, "https://user@127.0.0.1/", 1).WantError(400, "INVALID_ARGUMENT", "webhookUrl")

	s.App.Do("DELETE", session+"/revoke", "").Want(200)
	s.App.Do("DELETE", session+"/revoke", "").WantError(409, "CONFLICT")
	reportUsage(s.App, revoked, 60_000_000, "")
	reportUsage(s.App, left, 10_000_000, `,"deregistered":true`)
	require.Equal(t, "70", remaining())
	last := start(70)
	for _, bytes := range []int{50_000_000, 55_000_000, 99_000_000} {
		reportUsage(s.App, last, bytes, "")
	}
	require.Equal(t, "completed data_exhausted 100", campaignStatus(s.App).Get("status")+" "+campaignStatus(s.App).Get("completionReason")+" "+campaignStatus(s.App).Get("usedDataVolume"))
	s.App.Post(sponsored+"/campaign/management", `{`+campaignName+`,"action":"resume"}`).WantError(400, "INVALID_ARGUMENT", "completed")

	s.Drain()
	require.ElementsMatch(t, []string{"TERMINATED_BY_SPONSOR", "USER_DEREGISTERED", "DATA_EXHAUSTED"}, rig.Each(hook.Events(), "reason"))
	require.Equal(t, callbackToken, hook.Requests()[0].Header.Get("x-callbackToken"))
	require.Equal(t, []string{"DATA_VOLUME_THRESHOLD_EXCEEDED (80%)", "DATA_VOLUME_EXHASTED"}, rig.Each(alerts.Events(), "eventType"))
	told := slices.DeleteFunc(charging.Events(), func(e rig.JSON) bool { return e.Get("data.sessionId") != last })
	require.Equal(t, []string{"swapd.sponsored-data.v1.session-started", "swapd.sponsored-data.v1.session-ended"}, rig.Each(told, "type"))
	require.Equal(t, line+" 70000000", told[0].Get("data.phoneNumber")+" "+told[0].Get("data.volumeBytes"))
}

func TestPausingStopsOnlyNewSessionsAndTimeEndsThemAll(t *testing.T) {
	t.Parallel()
	s, hook := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled)
	addCampaign(s, "postpaid", 0, 6*time.Second)
	watchCampaign(s.App, hook.URL)
	session := startSession(s.App, hook.URL, 1000).Want(201).Body
	s.App.Post(sponsored+"/campaign/management", `{`+campaignName+`,"action":"PAUSE"}`).Want(200)
	startSession(s.App, hook.URL, 1).WantError(409, "CONFLICT")
	require.Equal(t, campaignStatus(s.App).Get("endTime"), session.Get("endTime"))
	s.Crash()

	events := hook.Await(2)
	require.ElementsMatch(t, []string{"EXPIRED", ""}, rig.Each(events, "reason"))
	require.ElementsMatch(t, []string{"CAMPAIGN_EXPIRED", ""}, rig.Each(events, "eventType"))
	require.Equal(t, "time_expired", campaignStatus(s.App).Get("completionReason"))
}

func TestASessionsEndThatWasWaitingIsToldAfterItsLineIsErased(t *testing.T) {
	t.Parallel()
	hook, charging := rig.NewSink(t), rig.NewSink(t)
	hook.Status(503)
	charging.Status(503)
	s := rig.Start(t, "--charging-sink", charging.URL)
	s.App.Ingest(settled)
	addCampaign(s, "prepaid", 100, time.Hour)
	reportUsage(s.App, startSession(s.App, hook.URL, 10).Want(201).Body.Get("sessionId"), 1, `,"deregistered":true`)
	s.CLI("erase", line)
	s.Stop() // No request from before the erasure is still under way.
	hook.Status(200)
	charging.Status(200)
	s.Start()
	s.Drain()
	require.Equal(t, []string{"USER_DEREGISTERED"}, rig.Each(hook.Events(), "reason"))
	require.Equal(t, []string{"swapd.sponsored-data.v1.session-ended"}, rig.Each(charging.Events(), "type"))
	require.NotContains(t, charging.Events()[0], line)
}

// race sends one request many times at once, to the callers by turns, and counts the 201s.
func race(callers []rig.Caller, path, body string, times int) (created int) {
	var work sync.WaitGroup
	statuses := make([]int, times)
	for i := range statuses {
		work.Go(func() { response, _ := callers[i%len(callers)].Try("POST", path, body); statuses[i] = response.Status })
	}
	work.Wait()
	return len(slices.DeleteFunc(statuses, func(status int) bool { return status != 201 }))
}

func TestAPrepaidCampaignIsNeverOvercommitted(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	addCampaign(s, "prepaid", 100, time.Hour)
	require.Equal(t, 14, race([]rig.Caller{s.App}, sponsored+"/sponsorship", sessionRequest(rig.NewSink(t).URL, 7), 60))
	s.Crash()
	require.Equal(t, "2", campaignStatus(s.App).Get("remainingDataVolume"))
}
