package main

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"swapd/internal/ident"
)

// pastTime is a time in RFC 3339, or how long ago.
type pastTime struct{ at ident.Millis }

func (t *pastTime) UnmarshalText(text []byte) error {
	if ago, err := parseDuration(string(text)); err == nil {
		t.at = ident.Now().Add(-ago)
	} else if t.at.UnmarshalText(text) != nil {
		return errors.New("write a time such as 2026-01-02T03:04:05Z, or how long ago, such as 36h")
	}
	return nil
}

// parseDuration takes Go's durations, and whole days such as 3d.
func parseDuration(text string) (time.Duration, error) {
	if count, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%q is not a duration such as 500ms, 30s, 10m, 72h or 3d", text)
	}
	return d, nil
}

func decodeDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("duration", &text); err != nil {
		return err
	}
	d, err := parseDuration(text)
	target.SetInt(int64(d))
	return err
}
