package delivery

import (
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/require"
)

func TestASignatureOwesNothingToTheOneBefore(t *testing.T) {
	one, other := []byte("the secret of one client"), []byte("the secret of the other!")
	at := time.Unix(1_800_000_000, 0)
	for i, secrets := range [][][]byte{{one}, {one}, {other}, {one, other}, {other, one, other}, {other}} {
		id, body := "event-"+strconv.Itoa(i), strings.Repeat("{}", 100/(i+1))
		var want []string
		for _, secret := range secrets {
			webhook, err := standardwebhooks.NewWebhookRaw(secret)
			require.NoError(t, err)
			signature, err := webhook.Sign(id, at, []byte(body))
			require.NoError(t, err)
			want = append(want, signature)
		}
		require.Equal(t, strings.Join(want, " "), sign(secrets, id, strconv.FormatInt(at.Unix(), 10), body))
	}
}
