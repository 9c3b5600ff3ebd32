// A hub that took events in for an hour and gave none out. These are the hub's own metrics, so the app need not be alive.
param suffix string
param namespaceName string
param namespaceGroup string
param hubNames array
param peopleId string

resource unstored 'Microsoft.Insights/metricAlerts@2018-03-01' = [for name in hubNames: {
  name: 'silt-unstored-${name}-${suffix}'
  location: 'global'
  properties: {
    severity: 1
    enabled: true
    scopes: [resourceId(subscription().subscriptionId, namespaceGroup, 'Microsoft.EventHub/namespaces', namespaceName)]
    evaluationFrequency: 'PT15M'
    windowSize: 'PT1H'
    criteria: {
      'odata.type': 'Microsoft.Azure.Monitor.SingleResourceMultipleMetricCriteria'
      allOf: [
        {
          criterionType: 'StaticThresholdCriterion'
          name: 'received'
          metricName: 'IncomingMessages'
          timeAggregation: 'Total'
          operator: 'GreaterThan'
          threshold: 0
          dimensions: [{ name: 'EntityName', operator: 'Include', values: [toLower(name)] }]
        }
        {
          criterionType: 'StaticThresholdCriterion'
          name: 'read'
          metricName: 'OutgoingMessages'
          timeAggregation: 'Total'
          operator: 'LessThan'
          threshold: 1
          dimensions: [{ name: 'EntityName', operator: 'Include', values: [toLower(name)] }]
        }
      ]
    }
    actions: [{ actionGroupId: peopleId }]
  }
}]
