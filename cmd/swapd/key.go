package main

import (
	"swapd/internal/node"
	"swapd/internal/operate/admin"
)

type keyCommand struct {
	Rotate keyRotate `cmd:"" help:"Replace the key, and void every token that the built-in issuer has made."`
}

type keyRotate struct {
	RollWebhookSecrets bool   `help:"Change every client's webhook secret too. For a day, events are signed with both."`
	Target             target `embed:""`
	Format             format `embed:""`
}

func (keyRotate) Help() string {
	return `A single node with a key file makes the new key itself. With SWAPD_KEY, or in a cluster, first give every node the new key as SWAPD_NEW_KEY. Examples:

	swapd key rotate
	swapd key rotate --roll-webhook-secrets`
}

func (c *keyRotate) Run(s *session) error {
	fingerprint, err := node.NewKeyFingerprint()
	if err != nil {
		return usageError{err}
	}
	request := admin.KeyRotation{Fingerprint: fingerprint, RollWebhooks: c.RollWebhookSecrets}
	return show(s, c.Target, c.Format, admin.RotateKey, request, func(rotated admin.RotatedKey) error {
		next := "Now make SWAPD_NEW_KEY the key in SWAPD_KEY or the key file. Earlier backups still need the old one."
		if rotated.InCluster {
			next = "Now make SWAPD_NEW_KEY the SWAPD_CLUSTER_KEY of every node. Earlier backups still need the old one."
		} else if rotated.KeyFile != "" {
			next = "The new key is in " + rotated.KeyFile + ". The old one, which earlier backups need, is in " + rotated.OldKeyFile + "."
		}
		webhooks := "Webhook secrets are unchanged, and still follow from the old key."
		if c.RollWebhookSecrets {
			webhooks = "Clients have a day to fetch their new webhook secrets."
		}
		return s.println("Rotated the key. " + next + " " + webhooks)
	})
}
