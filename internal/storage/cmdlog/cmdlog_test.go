package cmdlog_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/cmdlog/cmdlogtest"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
)

const (
	balances     = store.Bucket("balances")
	errOverdrawn = cmdlog.Refusal("overdrawn")
)

var errBroken = errors.New("broken")

type payment struct {
	Amount int64 `json:"amount"`
	// Break makes applying fail after it has written.
	Break bool `json:"break,omitzero"`
}

// account is a log with one command, which changes a balance that may not go below zero.
type account struct {
	t   *testing.T
	log *cmdlog.Log
	pay cmdlog.Op[payment]
}

func newAccount(t *testing.T) account {
	log := cmdlog.New(storetest.Open(t, t.TempDir()))
	return account{t, log, cmdlog.Define(log, "pay/1", func(tx *store.Tx, p payment) error {
		if balances.Count(tx, []byte("a"), 0)+p.Amount < 0 {
			return errOverdrawn
		}
		balances.Count(tx, []byte("a"), p.Amount)
		if p.Break {
			return errBroken
		}
		return nil
	})}
}

func (a account) balance() (balance int64) {
	require.NoError(a.t, a.log.DB().View(func(tx *store.Tx) error {
		balance = balances.Count(tx, []byte("a"), 0)
		return nil
	}))
	return balance
}

func TestARefusalCostsNoOtherCommandOfItsTransaction(t *testing.T) {
	a := newAccount(t)
	require.NoError(t, a.pay(payment{Amount: 30}))
	var refused atomic.Int64
	var payers sync.WaitGroup
	for range 100 {
		payers.Go(func() {
			if err := a.pay(payment{Amount: -1}); err != nil {
				assert.ErrorIs(t, err, errOverdrawn)
				refused.Add(1)
			}
		})
	}
	payers.Wait()
	require.EqualValues(t, 70, refused.Load())
	require.Zero(t, a.balance())
}

func TestOnlyAcknowledgedCommandsTakeEffect(t *testing.T) {
	a := newAccount(t)
	var acknowledged atomic.Int64
	var payers sync.WaitGroup
	for i := range 100 {
		payers.Go(func() {
			if a.pay(payment{Amount: 1, Break: i%10 == 0}) == nil {
				acknowledged.Add(1)
			}
		})
	}
	payers.Wait()
	require.LessOrEqual(t, acknowledged.Load(), int64(90))
	require.Equal(t, acknowledged.Load(), a.balance())
}

func TestAReplicatedCommandGivesTheSameResults(t *testing.T) {
	a := newAccount(t)
	var outage error
	cmdlogtest.Intercept(a.log, func(string) error { return outage })
	require.NoError(t, a.pay(payment{Amount: 5}))
	require.ErrorIs(t, a.pay(payment{Amount: -6}), errOverdrawn)
	outage = cmdlog.ErrUnavailable
	require.ErrorIs(t, a.pay(payment{Amount: 1}), cmdlog.ErrUnavailable)
	require.EqualValues(t, 5, a.balance())
}

func TestACommandFromANewerBuildIsNotSkipped(t *testing.T) {
	a := newAccount(t)
	for name, body := range map[string]string{"pay/2": `{"amount":1}`, "pay/1": `{"amount":1,"currency":"EUR"}`} {
		err := a.log.DB().Update(func(tx *store.Tx) error { return a.log.Apply(tx, cmdlog.Command{Name: name, Body: []byte(body)}) })
		require.ErrorIs(t, err, cmdlog.ErrNewer)
		require.True(t, cmdlog.Failed(err))
	}
	require.Zero(t, a.balance())
}
